import type { VNode } from 'preact';
import { plural, some } from '../format.js';
import { go, pathTo } from '../navigation.js';
import { call, useOverview } from '../server.js';
import { ask, perform, type Done } from './dialog.js';
import { askToDiscard } from './discard.js';
import { Field } from './fields.js';
import { Action, Banner } from './layout.js';

const NAME = {
  pattern: '[.a-zA-Z0-9_\\-]+(#ephemeral)?',
  maxLength: 64,
  title: 'Letters, digits and . _ -',
};

/** `id` is a topic or `topic/channel`, and `parts` are its stats on each node. */
export function QueueActions({
  id,
  parts,
}: {
  id: string;
  parts: { node: string; paused: boolean }[];
}): VNode {
  const kind = id.includes('/') ? 'channel' : 'topic';
  const down = useOverview()
    .nodes.filter(({ trouble }) => trouble)
    .map(({ address }) => address);
  const running = parts.filter(({ paused }) => !paused).map(({ node }) => node);
  const partly = running.length > 0 && running.length < parts.length;
  const act = async (action: string, done: string): Promise<Done> => {
    const answer = await call<object>('POST', pathTo('api/topics', id), { action });
    return { ...answer, done: `${done} ${id}${answer.message ? ' where it could be reached' : ''}.` };
  };
  const pause = (): void =>
    ask({
      title: `Pause ${id}?`,
      body: (
        <>
          <p>
            This {kind}'s messages{kind === 'channel' && ', lanes and replays'} are held on {some(running)}{' '}
            until it is unpaused. Publishing goes on.
          </p>
          {down.length > 0 && (
            <Banner level="notice">{some(down)} is down, and may deliver when it returns.</Banner>
          )}
        </>
      ),
      confirm: 'Pause',
      run: () => act('pause', 'Paused'),
    });
  return (
    <>
      {running.length > 0 && (
        <Action kind={partly ? 'primary' : undefined} onClick={pause}>
          {partly
            ? `Pause on ${running.length === 1 ? running[0] : plural(running.length, 'more node')}`
            : 'Pause'}
        </Action>
      )}
      {running.length < parts.length && (
        <Action onClick={() => perform(act('unpause', 'Unpaused'))}>Unpause</Action>
      )}
      <Action kind="danger" onClick={() => askToDiscard('empty', id)}>
        Empty
      </Action>
      <Action kind="danger" onClick={() => askToDiscard('delete', id, { then: () => go('topics') })}>
        Delete
      </Action>
    </>
  );
}

function TopicField({ topic }: { topic?: string }): VNode {
  return <Field name="topic" required defaultValue={topic} {...NAME} />;
}

export function askToCreate(topic?: string): void {
  ask({
    title: 'Create a topic or a channel',
    body: (
      <>
        <TopicField topic={topic} />
        <label>
          Channel (optional)
          <input name="channel" autofocus={topic !== undefined} {...NAME} />
        </label>
        <p>With nsqlookupd, a new topic is listed under Lookup until a node gets its first message.</p>
      </>
    ),
    confirm: 'Create',
    run: async (fields) => ({
      ...(await call<object>('POST', 'api/topics', fields)),
      done: `Created ${[fields.topic, fields.channel].filter(Boolean).join('/')}.`,
    }),
  });
}

export function askToPublish(topic?: string): void {
  ask({
    title: 'Publish a test message',
    body: (
      <>
        <TopicField topic={topic} />
        <label>
          Body
          <textarea name="body" required rows={6} autofocus={topic !== undefined} spellcheck={false} />
        </label>
        <p>It is a real message: every channel of the topic gets it.</p>
      </>
    ),
    confirm: 'Publish',
    async run(fields) {
      const answer = await call<{ node: string }>('POST', 'ui/publish', fields);
      return { ...answer, done: `Published to ${fields.topic} on ${answer.node}.` };
    },
  });
}
