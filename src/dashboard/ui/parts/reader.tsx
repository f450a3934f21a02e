import type { VNode } from 'preact';
import type { FleetReader, ReaderInstance, Toggle } from '../../../operations/fleet/fleet.js';
import { describeThrottleKey, describeToggle } from '../../../operations/fleet/readers.js';
import type { DisablePlan } from '../../../operations/fleet/switch.js';
import { sentence } from '../../../operations/phrases.js';
import { some } from '../format.js';
import { query } from '../navigation.js';
import type { Switchable } from '../readers.js';
import { call, useOverview } from '../server.js';
import { askAbout, perform } from './dialog.js';
import { DurationField, ReasonField, typed } from './fields.js';
import { Badge, Banner, type Level } from './layout.js';

const LEVELS: Partial<Record<FleetReader['state'], Level>> = {
  running: 'fine',
  held: 'notice',
  mixed: 'notice',
  disabled: 'notice',
  silent: 'stuck',
};

/** What instances say of themselves. It is green only if nsqd can give them messages. */
export function StateBadge({
  state,
  instances,
}: {
  state: FleetReader['state'];
  instances: ReaderInstance[];
}): VNode {
  const { channels, fleet } = useOverview();
  if (state === 'silent' && fleet?.filling) return <Badge level="quiet">Awaiting report</Badge>;
  if (state === 'running') {
    const { topic, channel } = channels.find(({ id }) => id === instances[0]?.status.id)?.paused ?? {};
    if (topic || channel) return <Badge level="notice">Paused</Badge>;
    if (instances.every(({ status }) => status.connections.length === 0))
      return <Badge level="quiet">No nsqd</Badge>;
  }
  return <Badge level={LEVELS[state] ?? 'quiet'}>{state.charAt(0).toUpperCase() + state.slice(1)}</Badge>;
}

/** `shown` is what the page says disables it. */
export function enable(name: string, shown: Toggle[], done = `Enabled ${name}.`): void {
  perform(call<object>('POST', 'ui/enable', { name, shown }).then((answer) => ({ ...answer, done })));
}

function askToDisable({ name, inherited, services }: Switchable): void {
  askAbout(async () => {
    const plan = await call<DisablePlan>('GET', `ui/disable?${query({ name })}`);
    const { dropping, sharedWith, existing } = plan;
    return {
      title: inherited.length > 0 ? `Also disable ${name} by itself?` : `Disable ${name}?`,
      body: (
        <>
          <p>
            {inherited.length > 0
              ? `It is off because ${some(services)} is disabled. To run it, enable that under Services. Disabled by itself too, it stays off then.`
              : 'Every instance stops starting messages within a second. Those that are running finish.'}
          </p>
          {sharedWith.length > 0 && (
            <Banner level="notice">The same key also disables {some(sharedWith)}.</Banner>
          )}
          {dropping.length > 0 && (
            <Banner level="stuck">While disabled, {some(dropping)} will drop every message for good.</Banner>
          )}
          {existing.length > 0 && (
            <Banner level="notice">
              This replaces: {existing.map((toggle) => sentence(describeToggle(toggle))).join(' ')}
            </Banner>
          )}
          <DurationField endless="Until it is enabled" />
          <ReasonField />
        </>
      ),
      confirm: existing.length > 0 ? 'Replace' : 'Disable',
      danger: dropping.length + existing.length > 0,
      run: async ({ duration, reason }) => ({
        ...(await call<object>('POST', 'ui/disable', {
          name,
          duration: typed(duration),
          reason: reason || undefined,
          shown: plan,
        })),
        done: `Disabled ${name}.`,
      }),
    };
  });
}

/** It is on only if nothing disables the reader or service. */
export function Switch({ of }: { of: Switchable }): VNode {
  const { name, own, inherited } = of;
  return (
    <button
      class="switch"
      role="switch"
      aria-checked={own.length + inherited.length === 0}
      aria-label={name}
      disabled={!useOverview().isAdmin}
      onClick={() => (own.length > 0 ? enable(name, own) : askToDisable(of))}
    />
  );
}

/** The toggles and the throttle that Redis has for a name, for where no instance tells of them. */
export function SetFor({ of: { name, own, inherited } }: { of: Switchable }): VNode {
  const throttles = useOverview().fleet?.throttles.filter((throttle) => throttle.name === name) ?? [];
  const lines = [
    ...[...own, ...inherited].map((toggle) => describeToggle(toggle, name)),
    ...throttles.map(describeThrottleKey),
  ];
  return <>{lines.map(sentence).join(' ')}</>;
}
