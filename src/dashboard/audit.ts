import type { IncomingMessage } from 'node:http';
import { hostname } from 'node:os';
import { urlToHttpOptions } from 'node:url';
import type { History, NewAct } from '../control/history/history.js';
import { messageOf } from '../errors.js';
import { sendHttp, whyHttpFailed } from '../http-client.js';
import { quoteKey } from '../operations/fleet/fair-keys.js';
import { remoteAddress } from '../server/daemon/listen.js';
import type { Logger } from '../server/daemon/log.js';
import { VERSION } from '../version.js';
import type { Access } from './access.js';
import type { Settings } from './options.js';

const MAX_PENDING = 100;

export interface Change {
  /** `pause_channel`, `disable_reader` and so on. */
  action: string;
  topic: string;
  channel?: string;
  node?: string;
  service?: string;
  /** A key of `@Fair`. */
  key?: string;
}

/** Logs each change, and tells `--notification-http-endpoint` of it as NSQ's nsqadmin does. */
export class Audit {
  private readonly pending = new Set<Promise<void>>();

  constructor(
    private readonly settings: Settings,
    private readonly access: Access,
    private readonly log: Logger,
    private readonly history: History | undefined,
  ) {}

  /** The name under which the request's acts are recorded. */
  actorOf(request: IncomingMessage): string {
    return this.access.userOf(request) ?? basicUser(request.headers.authorization) ?? 'the dashboard';
  }

  /** Adds to the history in Redis, if there is one. Never rejects. */
  async remember(request: IncomingMessage, act: NewAct): Promise<void> {
    await this.history?.record({ by: this.actorOf(request), ...act }).catch((error: unknown) => {
      this.log.error(`${act.action} ${act.name} is not in the history: ${messageOf(error)}`);
    });
  }

  record(request: IncomingMessage, change: Change): void {
    const { headers, socket, url = '' } = request;
    const user = this.access.userOf(request) ?? basicUser(headers.authorization);
    const from = remoteAddress(socket);
    const subject = change.service ?? [change.topic, change.channel].filter(Boolean).join('/');
    const key = change.key === undefined ? '' : ` ${quoteKey(change.key)}`;
    this.log.info(
      `${change.action} ${subject}${key}${change.node ? ` on ${change.node}` : ''} by ${user ?? from}`,
    );
    if (!this.settings.notificationHttpEndpoint) return;
    if (this.pending.size >= MAX_PENDING) {
      return this.log.error(`dropped the notification of ${change.action}: ${MAX_PENDING} are unanswered`);
    }
    const sent = this.post({
      ...change,
      timestamp: Math.floor(Date.now() / 1000),
      user,
      remote_ip: from,
      user_agent: headers['user-agent'] ?? '',
      url: `${headers['x-forwarded-proto'] === 'https' ? 'https' : 'http'}://${headers.host}${url}`,
      via: hostname(),
    })
      .catch((error: Error) => {
        this.log.error(`the notification of ${change.action} failed: ${whyHttpFailed(error)}`);
      })
      .finally(() => this.pending.delete(sent));
    this.pending.add(sent);
  }

  async close(): Promise<void> {
    await Promise.all(this.pending);
  }

  private async post(notification: object): Promise<void> {
    const { notificationHttpEndpoint, httpClientRequestTimeout } = this.settings;
    const target = urlToHttpOptions(new URL(notificationHttpEndpoint));
    const { status } = await sendHttp(
      {
        ...target,
        method: 'POST',
        headers: { 'content-type': 'application/json', 'user-agent': `queuereader/${VERSION}` },
      },
      {
        body: JSON.stringify(notification),
        requestTimeout: httpClientRequestTimeout || 5000,
        maxBytes: 'discard',
      },
    );
    if (status < 200 || status >= 300) throw new Error(`the endpoint answered ${status}`);
  }
}

function basicUser(authorization = ''): string | undefined {
  const encoded = /^Basic (.+)$/i.exec(authorization)?.[1] ?? '';
  return /^([^:]+):/.exec(Buffer.from(encoded, 'base64').toString())?.[1];
}
