import { z } from 'zod';
import { MAX_RAMP_MS, MIN_RAMP_MS } from '../../control/throttles/ramp-key.js';
import type { ToggleState, ToggleWatch } from '../../control/toggles/values.js';
import { duration } from '../../formats/duration.js';
import type { ReaderStatus } from '../../reader-status.js';
import { Brake } from '../core/limits/brake.js';
import { definePolicy, type Parts, type PolicyContext } from '../core/policy.js';

const toggleSchema = z.strictObject({
  /** Replaces the reader's whole key, so that readers can share one or keep an existing one. */
  redisKey: z.string().min(1).max(512).optional(),
  /** Default `'pause'`, which stops intake, so that the backlog spends no attempts. */
  whenDisabled: z.enum(['pause', 'requeue', 'drop']).default('pause'),
  /** What a reader that has never reached Redis does. Default `'run'`. */
  whenUnknown: z.enum(['run', 'pause']).default('run'),
  /** After each enabling, the rate rises from one message a second over this time. */
  rampUp: duration({ min: MIN_RAMP_MS, max: MAX_RAMP_MS }).optional(),
});

export type ToggleOptions = z.input<typeof toggleSchema>;
type ToggleSettings = z.output<typeof toggleSchema>;

const REFUSALS = { pause: undefined, requeue: 'postpone', drop: 'drop' } as const;

export const toggle = definePolicy({
  name: 'Toggle',
  schema: toggleSchema,
  wholeReader: true,
  byDefault: true,
  postpones: ({ whenDisabled }) => whenDisabled !== 'pause',
  create: (settings, reader) => new Toggle(settings, reader),
});

class Toggle implements Parts {
  /** Resolves when the reader knows whether to run. Until then it takes nothing. */
  readonly ready: Promise<void>;
  readonly limits: Brake[];
  private readonly brake: Brake;
  private readonly watch: ToggleWatch;
  private waited = false;
  private disablings = 0;
  /** Set while the reader is disabled. */
  private reason: string | undefined;
  /** Since when, on the reader's clock. */
  private disabledAt: number | undefined;
  /** Set from when the reader may run. Its calls wait until this resolves. */
  private preparing: Promise<void> | undefined;

  constructor(
    private readonly settings: ToggleSettings,
    private readonly reader: PolicyContext,
  ) {
    this.brake = new Brake(reader.scheduler);
    this.limits = [this.brake];
    this.watch = reader.control.watchToggles(
      reader.toggleKeys,
      (state) => this.follow(state),
      reader.definition.id,
    );
    this.follow(this.watch.state);
    this.ready = this.watch.settled.then(() => {
      this.waited = true;
      this.follow(this.watch.state);
      return this.preparing;
    });
  }

  status({ toggle: shown }: ReaderStatus): void {
    const { disabledBy, readAt } = this.watch.state;
    Object.assign(shown, { disabledBy: [...disabledBy], readAt });
  }

  stop(): void {
    this.watch.stop();
  }

  private follow({ disabledBy, readAt }: ToggleState): void {
    const { log } = this.reader;
    const { whenDisabled, whenUnknown } = this.settings;
    if (disabledBy.length > 0) {
      if (this.reason === undefined) log.pino.warn({ keys: disabledBy, whenDisabled }, 'Disabled');
      return this.disable(`disabled by ${disabledBy.join(' and ')}`);
    }
    if (this.reason !== undefined) log.pino.info('Enabled');
    this.reason = undefined;
    const unknown = readAt === undefined;
    if (unknown && this.waited) {
      const effect = whenUnknown === 'run' ? 'runs as if it were enabled' : 'is paused until it does';
      log.pino.warn({ whenUnknown }, `Redis has not answered, so the reader ${effect}`);
    }
    if (unknown && (!this.waited || whenUnknown === 'pause')) {
      this.preparing = undefined;
      this.brake.close({ by: 'toggle', reason: 'its toggle has not been read from Redis yet' });
    } else {
      this.preparing ??= this.run();
    }
  }

  /** A ramp is set just before its toggle is deleted, so it is looked for before any call starts. */
  private async run(): Promise<void> {
    const { clock, control, definition } = this.reader;
    const { disabledAt, settings } = this;
    const rampUp =
      settings.rampUp === undefined || disabledAt === undefined
        ? undefined
        : { durationMs: settings.rampUp, disabledForMs: clock.now() - disabledAt };
    this.disabledAt = undefined;
    const reading = control.throttles.prepare(definition.id, rampUp);
    if (reading) {
      const { disablings } = this;
      this.brake.set({ closed: { reason: 'its throttle is being read' } });
      await reading;
      if (this.disablings !== disablings) return;
    }
    this.brake.lift();
  }

  private disable(reason: string): void {
    const refuse = REFUSALS[this.settings.whenDisabled];
    this.reason = reason;
    this.preparing = undefined;
    this.disablings += 1;
    this.disabledAt ??= this.reader.clock.now();
    this.brake.set({ closed: { reason, refuse }, intake: refuse ? Infinity : 0 }, { by: 'toggle', reason });
  }
}
