import { z } from 'zod';
import type { Delivery, Step } from '../delivery.js';
import { type Host, isThenable } from '../host.js';
import type { Answer } from '../outcomes.js';
import { callback } from './options.js';

export type Predicate = (payload: never) => boolean | Promise<boolean>;

const FILTERED: Answer = { name: 'skipped', reason: 'filtered out' };

export const filterSchema = z.strictObject({
  predicate: callback<Predicate>('(click: Click) => !click.bot'),
});

export type FilterSettings = z.output<typeof filterSchema>;

export function filterStep(host: Host, { predicate }: FilterSettings, next: Step): Step {
  const judge = (delivery: Delivery, wanted: unknown): void =>
    wanted ? next(delivery) : host.answer(delivery, FILTERED);
  const later = (delivery: Delivery, wanted: PromiseLike<unknown>): void =>
    host.resume(delivery, wanted, (settled) => judge(delivery, settled));
  return (delivery) => {
    let wanted: unknown;
    try {
      wanted = predicate(delivery.payload as never);
    } catch (error) {
      return host.fail(delivery, error);
    }
    if (isThenable(wanted)) later(delivery, wanted);
    else judge(delivery, wanted);
  };
}
