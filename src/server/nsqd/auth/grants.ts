import { authReplySchema, compilePattern, type AuthReply, type Permission } from './reply.js';

const MAX_REMEMBERED_TOPICS = 1000;

/** What one client may do, until its TTL runs out. */
export class Grants {
  readonly identity: string;
  readonly identityUrl: string;
  /** AUTH's `permission_count`. With 0, AUTH is answered `E_UNAUTHORIZED`. */
  readonly count: number;
  private readonly authorizations: AuthReply['authorizations'];
  private readonly expiresAt: number;
  /** Every publish is checked, so the topics that passed are remembered. */
  private readonly publishable = new Set<string>();

  /** Throws if the auth server's answer is not valid. */
  constructor(answer: unknown) {
    const { data: reply, error } = authReplySchema.safeParse(answer);
    if (!reply) throw new Error(`its answer has no valid ${error.issues[0]?.path.join('.') || 'object'}`);
    this.identity = reply.identity;
    this.identityUrl = reply.identity_url;
    this.authorizations = reply.authorizations;
    this.count = reply.authorizations.length;
    this.expiresAt = performance.now() + reply.ttl * 1000;
  }

  /** If so, ask again before the next SUB or publish. */
  get expired(): boolean {
    return performance.now() >= this.expiresAt;
  }

  allowsSubscribe(topic: string, channel: string): boolean {
    return this.allows('subscribe', topic, channel);
  }

  allowsPublish(topic: string): boolean {
    if (this.publishable.has(topic)) return true;
    if (!this.allows('publish', topic, '')) return false;
    if (this.publishable.size >= MAX_REMEMBERED_TOPICS) this.publishable.clear();
    this.publishable.add(topic);
    return true;
  }

  private allows(permission: Permission, topic: string, channel: string): boolean {
    return this.authorizations.some(
      (grant) =>
        grant.permissions.includes(permission) &&
        compilePattern(grant.topic).test(topic) &&
        grant.channels.some((pattern) => compilePattern(pattern).test(channel)),
    );
  }
}
