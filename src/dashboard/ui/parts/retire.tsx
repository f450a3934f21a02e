import type { VNode } from 'preact';
import type { NodeRow } from '../../../operations/diagnosis/snapshot.js';
import { some } from '../format.js';
import { call } from '../server.js';
import { ask } from './dialog.js';
import { ReasonField } from './fields.js';
import { Action } from './layout.js';

/** `name` is a reader or a service, and `readers` are those of it that have no instance. */
export function RetireReaders({ name, readers }: { name: string; readers: string[] }): VNode {
  const question = (): void =>
    ask({
      title: `Is ${name} gone on purpose?`,
      body: (
        <>
          <p>
            Either way, {some(readers)} will not be reported as missing. Channels stay in nsqd, and fill until
            they are deleted.
          </p>
          <label class="choice">
            <input type="radio" name="how" value="retired" defaultChecked /> It is retired. Forget it until an
            instance reports again.
          </label>
          <label class="choice">
            <input type="radio" name="how" value="scales" /> It scales to zero. Keep it, and always accept
            that it has no instance.
          </label>
          <ReasonField />
        </>
      ),
      confirm: 'Confirm',
      async run({ how, reason }) {
        const scalesToZero = how === 'scales' || undefined;
        await call('POST', 'ui/retire', { name, reason, scalesToZero });
        return { done: scalesToZero ? `${name} may have no instance from now on.` : `Retired ${name}.` };
      },
    });
  return (
    <Action label={`Retire: ${name}`} onClick={question}>
      Retire
    </Action>
  );
}

export function RetireNode({ node: { address } }: { node: NodeRow }): VNode {
  const question = (): void =>
    ask({
      title: `Retire ${address}?`,
      body: (
        <>
          <p>
            It is no longer reported as missing, and counts and exports are called whole without it. It counts
            again once nsqlookupd lists it.
          </p>
          <ReasonField />
        </>
      ),
      confirm: 'Retire',
      run: async ({ reason }) => ({
        ...(await call<object>('POST', 'ui/retire-node', { node: address, reason })),
        done: `Retired ${address}.`,
      }),
    });
  return (
    <Action label={`Retire: ${address}`} onClick={question}>
      Retire
    </Action>
  );
}
