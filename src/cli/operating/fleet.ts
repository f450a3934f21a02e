import { type Change, type Disobeying, Fleet } from '../../operations/fleet/fleet.js';
import { invalidOption } from '../../errors.js';
import type { RedisFlags } from './command.js';
import { warn } from './output.js';

/** The keys were changed, but the name is not known to be in the state that was asked for. */
export const EXIT_UNCONFIRMED = 3;

export async function withFleet(flags: RedisFlags, work: (fleet: Fleet) => Promise<number>): Promise<number> {
  // A default address could switch off another environment's readers, and report success.
  if (!flags.redis?.trim()) {
    throw invalidOption(
      'No Redis is named. Pass --redis redis://host:6379, or set REDIS_URL as the service has it.',
    );
  }
  const fleet = await Fleet.connect({ redis: flags.redis, keyPrefix: flags.keyPrefix || undefined });
  try {
    return await work(fleet);
  } finally {
    await fleet.close();
  }
}

export function warnOfDisobeying(instances: Disobeying[], effect: string): void {
  for (const { id, why } of instances) warn(`${id} ${why}, so ${effect}.`);
}

export function warnOfReach({ name, known, nearest, sharedWith, complete, warnings }: Change): void {
  for (const warning of warnings) warn(`Warning: ${warning}`);
  const fix = nearest ? `Did you mean "${nearest}"?` : 'Check the name, --redis and --key-prefix.';
  if (!known && complete) warn(`Warning: no live instance has a reader or service "${name}". ${fix}`);
  if (sharedWith.length > 0) warn(`Warning: the same key also switches ${sharedWith.join(', ')}.`);
}
