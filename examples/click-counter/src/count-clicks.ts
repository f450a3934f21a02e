import { drop, Handler, type MessageContext, RateLimit, Retry, Timed, Toggle, Validate } from 'queuereader';
import { z } from 'zod';
import { Totals } from './totals.js';

const Click = z.object({ url: z.url(), bot: z.boolean().default(false) });

@Handler({ topic: 'clicks', channel: 'count' })
@Validate(Click)
@Timed('count_click')
@Toggle({ whenDisabled: 'pause' })
@RateLimit({ limit: 500, per: '1s' })
// Few and quick, so that you soon see a dead letter. The defaults ride out nearly two hours.
@Retry({ maxAttempts: 3, delay: '500ms' })
export class CountClicks {
  constructor(private readonly totals: Totals) {}

  async handle(click: z.infer<typeof Click>, ctx: MessageContext) {
    if (click.bot) return drop('bot traffic');
    const total = await this.totals.add(click.url, ctx.signal);
    ctx.log.info({ url: click.url, total }, 'counted');
  }
}
