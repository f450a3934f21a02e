import { useEffect, useState } from 'preact/hooks';
import type { Choice, Listing } from '../../../dead-letters/views.js';
import { call, type Answer } from '../../server.js';
import type { Reader } from './actions.js';

interface Read {
  value?: Answer<Listing>;
  error?: string;
}

/**
 * A listing goes through every letter, so it is not polled. It is made anew when the choice or `version` changes,
 * and on `reread`, during which the last one stays.
 */
export function useListing(
  reader: Reader,
  choice: Choice,
  wanted: boolean,
  version: number,
): Read & { reading: boolean; reread: () => void } {
  const key = JSON.stringify([reader, choice, wanted, version]);
  const [turn, setTurn] = useState(0);
  const [read, setRead] = useState<Read & { key?: string; turn?: number }>({});
  useEffect(() => {
    if (!wanted) return undefined;
    const leaving = new AbortController();
    const show = (result: Read): void => void (leaving.signal.aborted || setRead({ ...result, key, turn }));
    call<Listing>('POST', 'ui/dead/list', { ...reader, ...choice }, leaving.signal).then(
      (value) => show({ value }),
      (error: Error) => show({ error: error.message }),
    );
    return () => leaving.abort();
  }, [key, turn]);
  const isCurrent = read.key === key;
  return {
    ...(isCurrent && read),
    reading: wanted && !(isCurrent && read.turn === turn),
    reread: () => setTurn(turn + 1),
  };
}
