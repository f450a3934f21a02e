import type { VNode } from 'preact';
import { describeThrottleKey, wholeSeconds } from '../../../operations/fleet/readers.js';
import type { Throttle } from '../../../operations/fleet/throttle-store.js';
import type { Overview } from '../../views.js';
import { some } from '../format.js';
import type { ReaderEntry, ServiceEntry, Switchable } from '../readers.js';
import { call, useOverview } from '../server.js';
import { ask, askAbout, perform } from './dialog.js';
import { DurationField, Field, ReasonField, typed } from './fields.js';
import { Action } from './layout.js';
import { enable } from './reader.js';

function askToThrottle(name: string): void {
  askAbout(async () => {
    const { fleet } = await call<Overview>('GET', 'ui/overview');
    const current = fleet?.throttles.find((throttle) => throttle.name === name);
    const words = current?.value.split(' ') ?? [];
    const left = current?.until ? wholeSeconds(current.until - Date.now()) : undefined;
    return {
      title: `Throttle ${name}?`,
      body: (
        <>
          <p>
            {current && `It is ${describeThrottleKey(current)}. `}
            Give either or both. They hold for all instances together, and for each reader of a service by
            itself.
          </p>
          <Field
            name="rate"
            defaultValue={words.find((word) => word.includes('/'))}
            placeholder="50/s, 600/m…"
          />
          <Field
            name="concurrency"
            defaultValue={words.find((word) => !word.includes('/'))}
            inputMode="numeric"
          />
          <DurationField endless="Until it is lifted" value={left} />
          <ReasonField value={current?.reason} />
        </>
      ),
      confirm: 'Throttle',
      run: async ({ rate, concurrency, duration, reason }) => ({
        ...(await call<object>('POST', 'ui/throttle', {
          ...{
            name,
            reason,
            rate: typed(rate),
            concurrency: typed(concurrency),
            shown: current?.value ?? null,
          },
          // Left as it was, the throttle ends when it would have.
          duration: duration === left ? undefined : (typed(duration) ?? null),
        })),
        done: `Throttled ${name}.`,
      }),
    };
  });
}

function askToRamp({ name, own }: Switchable): void {
  ask({
    title: `Enable ${name} with a ramp?`,
    body: (
      <>
        <p>It starts at one message a second, and rises to full speed.</p>
        <Field name="ramp" defaultValue="5m" required />
      </>
    ),
    confirm: 'Enable',
    run: async ({ ramp }) => ({
      ...(await call<object>('POST', 'ui/enable', { name, ramp: typed(ramp) ?? '', shown: own })),
      done: `Enabled ${name} with a ramp.`,
    }),
  });
}

function askToEndRamp(name: string, readers: string[]): void {
  ask({
    title: `End the ramp of ${name}?`,
    body: <p>This takes {some(readers) || name} to full speed at once. A throttle or a disable stays.</p>,
    confirm: 'End ramp',
    run: async () => ({
      ...(await call<object>('POST', 'ui/end-ramp', { name })),
      done: `Ended the ramp of ${name}.`,
    }),
  });
}

function lift({ name, value }: Throttle): void {
  const lifted = call<object>('POST', 'ui/unthrottle', { name, shown: value });
  perform(lifted.then((answer) => ({ ...answer, done: `Lifted the throttle of ${name}.` })));
}

export function SpeedActions({ of }: { of: ReaderEntry | ServiceEntry }): VNode {
  const { name, own, services } = of;
  const { throttles = [], ramps = [], readers = [] } = useOverview().fleet ?? {};
  const throttle = throttles.find((each) => each.name === name);
  const readersOf = (owner: string): string[] =>
    readers.filter(({ id, services }) => id === owner || services.includes(owner)).map(({ id }) => id);
  const isRamping = (owner: string): boolean => ramps.some((ramp) => ramp.name === owner);
  // A service's ramp can only be ended for all its readers.
  const rampOwner = [name, ...readersOf(name)].some(isRamping) ? name : services.find(isRamping);
  const waits =
    'live' in of &&
    of.live?.instances.some(
      ({ silent, status }) => !silent && status.holds.some(({ by }) => by === 'slowDown'),
    );
  const action = (text: string, onClick: () => void): VNode => (
    <Action label={`${text}: ${name}`} onClick={onClick}>
      {text}
    </Action>
  );
  return (
    <>
      {action('Throttle', () => askToThrottle(name))}
      {throttle && action('Lift', () => lift(throttle))}
      {rampOwner &&
        own.length === 0 &&
        action('End ramp', () => askToEndRamp(rampOwner, readersOf(rampOwner)))}
      {own.length > 0 && action('Ramp up', () => askToRamp(of))}
      {waits && own.length === 0 && action('End wait', () => enable(name, [], `Ended the wait of ${name}.`))}
    </>
  );
}
