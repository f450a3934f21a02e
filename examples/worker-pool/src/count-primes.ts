import { availableParallelism } from 'node:os';
import { Handler, type MessageContext, Validate } from 'queuereader';
import { z } from 'zod';
import { Pool } from './pool.js';

const Job = z.object({ below: z.int().min(0).max(100_000_000) });

// Work on the main thread would hold up heartbeats, touches and the toggle, and nsqd would hang up.
// A message per thread is enough: any more would wait here while another instance is idle.
@Handler({ topic: 'prime_jobs', channel: 'count', maxInFlight: availableParallelism(), timeout: '5m' })
@Validate(Job)
export class CountPrimes {
  constructor(private readonly pool: Pool) {}

  async handle({ below }: z.infer<typeof Job>, ctx: MessageContext) {
    const primes = await this.pool.countPrimes(below, ctx.signal);
    ctx.log.info({ below, primes }, 'counted');
  }
}
