import { Injectable } from '@nestjs/common';
import { Handler, type MessageContext, Validate } from 'queuereader';
import { DeleteLink, TagLink } from './messages.js';

/** Two readers in one provider. A retried action repeats its parts, so each is safe to run twice. */
@Injectable()
export class UpdateLinks {
  readonly tags = new Map<string, Set<string>>();

  @Handler({ topic: 'link_tags', channel: 'apply' })
  @Validate(TagLink)
  tag({ link, tag }: TagLink, ctx: MessageContext) {
    this.tags.set(link, (this.tags.get(link) ?? new Set<string>()).add(tag));
    ctx.log.info({ link, tag }, 'tagged');
  }

  @Handler({ topic: 'link_deletions', channel: 'apply' })
  @Validate(DeleteLink)
  delete({ link }: DeleteLink, ctx: MessageContext) {
    this.tags.delete(link);
    ctx.log.info({ link }, 'deleted');
  }
}
