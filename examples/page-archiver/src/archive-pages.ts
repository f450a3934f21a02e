import {
  CircuitBreaker,
  Debounce,
  defineTopic,
  drop,
  Handler,
  type MessageContext,
  type Payload,
  RateLimit,
  requeue,
  Retry,
  Toggle,
} from 'queuereader';
import { z } from 'zod';
import { Archive } from './archive.js';
import { FlakySite } from './flaky-site.js';

// A message names a path, never a host, so it can't send this service anywhere else.
const Pages = defineTopic('pages', z.object({ path: z.string().regex(/^\/[\w/-]*$/) }));
type Page = Payload<typeof Pages>;

@Handler({ topic: Pages, channel: 'archive', maxInFlight: 10, timeout: '2s' })
@Toggle({ whenDisabled: 'pause' })
// A page that is edited ten times in a row is fetched once, after its last edit.
@Debounce({ key: (page: Page) => page.path, wait: '1s' })
@RateLimit({ limit: 5, per: '1s' })
@CircuitBreaker({ errorPercent: 50, minVolume: 5, window: '5s', resetAfter: '3s' })
@Retry({ maxAttempts: 8, maxDelay: '10s' })
export class ArchivePages {
  constructor(
    private readonly site: FlakySite,
    private readonly archive: Archive,
  ) {}

  async handle({ path }: Page, ctx: MessageContext) {
    // The signal ends the request when the timeout or a shutdown ends the attempt.
    const response = await fetch(this.site.origin + path, { signal: ctx.signal, redirect: 'error' });
    const html = await response.text();
    if (response.status === 404) return drop('the page is gone');
    if (response.status === 429) return requeue({ delay: '5s' });
    if (!response.ok) throw new Error(`the site answered ${response.status}`);
    this.archive.pages.set(path, html);
    ctx.log.info({ path, characters: html.length }, 'archived');
  }
}
