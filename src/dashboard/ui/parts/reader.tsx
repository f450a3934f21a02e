import type { VNode } from 'preact';
import type { FleetReader } from '../../../operations/fleet/fleet.js';
import { call, useOverview } from '../server.js';
import { ask, perform } from './dialog.js';
import { Badge, Banner, type Level } from './layout.js';

const LEVELS: Partial<Record<FleetReader['state'], Level>> = {
  running: 'fine',
  held: 'notice',
  mixed: 'notice',
  disabled: 'notice',
  silent: 'stuck',
};

export function StateBadge({ state }: { state: FleetReader['state'] }): VNode {
  return <Badge level={LEVELS[state] ?? 'quiet'}>{state.charAt(0).toUpperCase() + state.slice(1)}</Badge>;
}

export function enable(name: string): void {
  perform(
    call<object>('POST', 'ui/enable', { name }).then((answer) => ({ ...answer, done: `Enabled ${name}.` })),
  );
}

/** The fields `duration` and `reason` of a dialog. */
export function TimeAndReason({ endless }: { endless: string }): VNode {
  return (
    <>
      <label>
        For how long
        <input
          name="duration"
          list="durations"
          placeholder={`${endless}. Or 10m, 1h30m…`}
          autocomplete="off"
        />
        <datalist id="durations">
          {['10m', '1h', '4h', '24h'].map((value) => (
            <option value={value} />
          ))}
        </datalist>
      </label>
      <label>
        Reason
        <input name="reason" maxLength={500} placeholder="For whoever looks next" autocomplete="off" />
      </label>
    </>
  );
}

/** `dropping` are the readers that discard their messages while disabled. */
function askToDisable(name: string, dropping: string[]): void {
  ask({
    title: `Disable ${name}?`,
    body: (
      <>
        <p>Every instance stops starting messages within a second. Those that are running finish.</p>
        {dropping.length > 0 && (
          <Banner level="stuck">
            While disabled, {dropping.join(' and ')} will drop every message for good.
          </Banner>
        )}
        <TimeAndReason endless="Until it is enabled" />
      </>
    ),
    confirm: 'Disable',
    danger: dropping.length > 0,
    run: async ({ duration, reason }) => ({
      ...(await call<object>('POST', 'ui/disable', {
        name,
        duration: duration?.replaceAll(' ', '') || undefined,
        reason: reason || undefined,
      })),
      done: `Disabled ${name}.`,
    }),
  });
}

/** `name` is a reader's id or a service's name. */
export function Switch({ name, on }: { name: string; on: boolean }): VNode {
  const { isAdmin, fleet } = useOverview();
  const dropping = (fleet?.readers ?? [])
    .filter(({ id, services }) => id === name || services.includes(name))
    .filter(({ instances }) => instances.some(({ status }) => status.toggle.whenDisabled === 'drop'))
    .map(({ id }) => id);
  return (
    <button
      class="switch"
      role="switch"
      aria-checked={on}
      aria-label={name}
      disabled={!isAdmin}
      onClick={() => (on ? askToDisable(name, dropping) : enable(name))}
    />
  );
}

/** A reader's keys are its own, then its service's. */
export function isOn(
  { disabledBy, instances }: FleetReader,
  which: 'reader' | 'service',
  service?: string,
): boolean {
  return !instances.some(
    (instance) =>
      (service === undefined || instance.service === service) &&
      disabledBy.some(({ key }) => key === instance.status.toggle.keys.at(which === 'reader' ? 0 : -1)),
  );
}
