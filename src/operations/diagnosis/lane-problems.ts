// What is wrong with the keys and the lanes of a reader.
import { MAX_LANES } from '../../formats/lane.js';
import { nameKeys } from '../fleet/fair-keys.js';
import type { FleetReader } from '../fleet/fleet.js';
import { describeKeyToggle } from '../fleet/readers.js';
import { heldIn, type Lane } from '../lanes/lanes.js';
import { sentence } from '../phrases.js';
import { sum } from '../stats.js';
import { critical, type Problem, warning } from './causes.js';
import type { Channel } from './channels.js';
import type { FleetView } from './snapshot.js';

/** So many disabled keys are told of in full. */
const MAX_DESCRIBED = 3;

/** About how many messages wait in lanes because their key is disabled. Instances name only the heaviest keys. */
export function depthOfDisabledKeys(lanes: Lane[], reader: FleetReader | undefined): number {
  if (!reader?.fair) return 0;
  const { keys } = reader;
  const hasUnplaced = keys.some(({ disabled, messages }) => disabled && messages === undefined);
  return sum([...new Set(lanes.map(({ number }) => number))], (number) => {
    const depth = sum(lanes, (lane) => (lane.number === number ? lane.depth : 0));
    const counts = keys.flatMap(({ disabled, lanes }) =>
      lanes.flatMap(({ lane, messages }) => (lane === number ? { disabled, messages } : [])),
    );
    if (counts.length === 0) return hasUnplaced ? depth : 0;
    if (counts.every(({ disabled }) => disabled)) return depth;
    return Math.min(
      depth,
      sum(counts, ({ disabled, messages }) => (disabled ? messages : 0)),
    );
  });
}

export function problemOfDisabledKeys({ keys, fair, state }: FleetReader): Problem | undefined {
  const toggles = keys.flatMap(({ disabled }) => disabled ?? []);
  if (toggles.length === 0) return undefined;
  const which =
    toggles.length > MAX_DESCRIBED
      ? sentence(`${nameKeys(toggles.map(({ key }) => key))} are disabled`)
      : toggles.map((toggle) => sentence(describeKeyToggle(toggle))).join(' ');
  const isIgnored = !fair && state !== 'silent' && state !== 'starting';
  return warning('keyDisabled', isIgnored ? `${which} But no instance has @Fair, so every key runs.` : which);
}

export function problemOfSharedLanes({ fair }: FleetReader): Problem | undefined {
  if (!fair || fair.heavyKeys <= fair.lanes) return undefined;
  const { heavyKeys, lanes } = fair;
  const fix =
    lanes < MAX_LANES
      ? `Raise it with @Fair({ lanes: ${Math.min(MAX_LANES, 2 ** Math.ceil(Math.log2(heavyKeys)))} }).`
      : 'That is the most that a reader can have.';
  const number = `${lanes} lane${lanes === 1 ? '' : 's'}`;
  return warning('lanesShared', `${heavyKeys} heavy keys share ${number}, and so slow each other. ${fix}`);
}

/** The lanes that have messages and no reader, although the channel has consumers. */
export function unreadLanes(
  { own, lanes }: Channel,
  reader: FleetReader | undefined,
  fleet: FleetView | undefined,
): { messages: number; problem: Problem } | undefined {
  if (own.client_count === 0 || own.paused || fleet?.trouble || fleet?.filling) return undefined;
  if (reader?.state === 'silent' || reader?.state === 'starting') return undefined;
  const closed = lanes.filter((lane) => heldIn(lane) > 0 && lane.clients === 0);
  const found = (unread: Lane[], problem: Problem) =>
    unread.length > 0 ? { messages: sum(unread, heldIn), problem } : undefined;
  const fix = 'Deploy @Fair again, or give them back with "queuereader return-lanes".';
  if (!reader) {
    const why = `No consumer is connected to its lanes. An instance with @Fair that is not held would be within 30 s. ${fix}`;
    return found(closed, warning('lanesUnread', why));
  }
  const { fair, keys } = reader;
  if (!fair)
    return found(closed, critical('lanesUnread', `No instance has @Fair, so none reads its lanes. ${fix}`));

  // An instance looks at the lanes that it has, and at those in which Redis counts messages.
  const counted = keys.flatMap(({ lanes }) => lanes.map(({ lane }) => lane));
  const knowsAll = keys.filter(({ messages }) => messages !== undefined).length >= fair.heavyKeys;
  const beyond = closed.filter(({ number }) => knowsAll && number >= fair.lanes && !counted.includes(number));
  const needed = Math.max(...beyond.map(({ number }) => number + 1));
  const why = `It once had more lanes than its ${fair.lanes}. Deploy it with @Fair({ lanes: ${needed} }) until they are empty.`;
  const stranded = closed.filter(({ node }) => !own.nodes.some((part) => part.node === node));
  const nodes = [...new Set(stranded.map(({ node }) => node))].join(', ');
  return (
    found(beyond, critical('lanesUnread', why)) ??
    found(
      stranded,
      critical('lanesUnread', `Its channel is gone from ${nodes}, so its lanes there are not read.`),
    )
  );
}
