import { availableParallelism } from 'node:os';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { Piscina } from 'piscina';

@Injectable()
export class Pool implements OnModuleDestroy {
  private readonly threads = new Piscina<number, number>({
    filename: new URL('worker.js', import.meta.url).href,
    maxThreads: availableParallelism(),
  });

  /** Aborting ends the thread, so a job that has timed out stops using its core. */
  countPrimes(below: number, signal: AbortSignal): Promise<number> {
    return this.threads.run(below, { signal });
  }

  // Readers have drained by now.
  onModuleDestroy(): Promise<void> {
    return this.threads.destroy();
  }
}
