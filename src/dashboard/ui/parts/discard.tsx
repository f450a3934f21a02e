import type { VNode } from 'preact';
import type { Discard, Holding, Impact } from '../../../operations/discard.js';
import type { Failure } from '../../../operations/report.js';
import { number, plural, some, total } from '../format.js';
import { query } from '../navigation.js';
import { call } from '../server.js';
import { askAbout } from './dialog.js';
import { ReasonField } from './fields.js';
import { Banner } from './layout.js';

const WORDS = {
  empty: { verb: 'Empty', done: 'Emptied', effect: 'This discards', missed: 'keeps its messages' },
  delete: {
    verb: 'Delete',
    done: 'Deleted',
    effect: 'A client that reconnects creates it again. This deletes it with',
    missed: 'keeps its part, which comes back with it',
  },
  tombstone: {
    verb: 'Tombstone',
    done: 'Removed',
    effect: "This hides the node's topic from consumers, then deletes it and its channels there, with",
    missed: 'is not changed',
  },
};

/** `id` is a topic or `topic/channel`. `node` is for a tombstone, and `then` is called once it is done. */
export function askToDiscard(
  action: Discard['action'],
  id: string,
  { node, then }: { node?: string; then?: () => void } = {},
): void {
  const [topic = '', channel] = id.split('/');
  const discard = { action, topic, channel, node };
  const { verb, done, effect, missed } = WORDS[action];
  const subject = node ? `${id} on ${node}` : id;
  askAbout(async () => {
    const { discarded, kept, failures } = await call<Impact & { failures: Failure[] }>(
      'GET',
      `ui/discard?${query(discard)}`,
    );
    const nodes = [...new Set(discarded.map(({ node }) => node))];
    const staying = byLabel(kept).map(([label, count]) => `${label} (${number(count)})`);
    return {
      title: `${verb} ${subject}?`,
      body: (
        <>
          <p>
            {effect}{' '}
            <b>
              {plural(
                total(discarded, ({ messages }) => messages),
                'message',
              )}
            </b>
            {nodes.length > 0 && ` on ${some(nodes, 3)}`}. It can't be undone.
          </p>
          <Holdings holdings={discarded} />
          {staying.length > 0 && <p>These stay: {some(staying)}.</p>}
          {failures.length > 0 && (
            <Banner level="notice">
              {some(failures.map(({ address }) => address))} can't be reached, and {missed}.
            </Banner>
          )}
          <label class="choice">
            <input type="checkbox" name="alsoNew" /> Also discard what arrives until I confirm
          </label>
          <ReasonField />
        </>
      ),
      confirm: verb,
      danger: true,
      irreversible: true,
      async run({ alsoNew, reason }) {
        const answer = await call<{ messages: number }>('POST', 'ui/discard', {
          ...discard,
          reason,
          shown: discarded,
          alsoNew: alsoNew !== undefined,
        });
        then?.();
        const where = answer.message ? ' where it could be reached' : '';
        return {
          ...answer,
          done: `${done} ${subject}${where}, which discarded ${plural(answer.messages, 'message')}.`,
        };
      },
    };
  });
}

function Holdings({ holdings }: { holdings: Holding[] }): VNode | null {
  const rows = byLabel(holdings).filter(([, count]) => count > 0);
  if (rows.length === 0) return null;
  return (
    <dl class="holdings">{rows.map(([label, count]) => [<dt>{label}</dt>, <dd>{number(count)}</dd>])}</dl>
  );
}

function byLabel(holdings: Holding[]): [label: string, messages: number][] {
  const counts = new Map<string, number>();
  for (const { label, messages } of holdings) counts.set(label, (counts.get(label) ?? 0) + messages);
  return [...counts];
}
