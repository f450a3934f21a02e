import { connect, type Socket } from 'node:net';
import { hostname } from 'node:os';
import { z } from 'zod';
import { redialDelay } from '../../../doubling-delay.js';
import { messageOf } from '../../../errors.js';
import { formatAddress, isLoopback, parseHostPort, type HostPort } from '../../../formats/address.js';
import { LOOKUP_MAGIC, sized } from '../../../protocol/lookup.js';
import type { Logger } from '../../daemon/log.js';
import { NSQ_VERSION } from '../../daemon/version.js';
import type { Announced } from './announced.js';

const PING_INTERVAL_MS = 15_000;
const FIRST_REDIAL_MS = 100;
const MAX_REDIAL_MS = 5000;
const MAX_REPLY_BYTES = 64 * 1024;
const MAX_UNANSWERED = 1_000_000;
const NOT_LOOKUPD = "it doesn't speak nsqlookupd's TCP protocol, whose port is usually 4160";

const identitySchema = z.object({ broadcast_address: z.string(), http_port: z.int() });

export interface PeerOptions {
  node: Announced;
  log: Logger;
  /** How long connecting, and then each reply, may take. */
  connectTimeout: number;
  replyTimeout: number;
  /** The commands that tell a new connection everything. */
  replay(): string[];
}

/** The link to one nsqlookupd. It dials until it is closed, and resolves the name each time. */
export class LookupdPeer {
  /** Where it last said that its HTTP API is. */
  httpAddress: string | undefined;
  /** Resolves once the first dial has succeeded or failed. */
  readonly tried: Promise<void>;
  private readonly target: HostPort;
  private markTried = (): void => {};
  private socket: Socket | undefined;
  private identified = false;
  private unanswered = 0;
  private failures = 0;
  private lastComplaint = '';
  /** The wait for a connection or a reply, or for the next dial. */
  private timer: NodeJS.Timeout | undefined;
  private readonly pings = setInterval(() => this.ping(), PING_INTERVAL_MS);

  constructor(
    readonly address: string,
    private readonly options: PeerOptions,
  ) {
    this.tried = new Promise((resolve) => (this.markTried = resolve));
    const { host, port } = parseHostPort(address) as HostPort;
    this.target = { host: host || '127.0.0.1', port };
    if (isLoopback(options.node.broadcastAddress) && !isLoopback(this.target.host)) {
      this.complain('announcing a loopback address, which no other machine can reach. See --tcp-address');
    }
    this.dial();
  }

  /** Without a link this does nothing: the next one is told everything. */
  send(commands: string[]): void {
    if (!this.identified || commands.length === 0) return;
    if (this.unanswered > MAX_UNANSWERED) return this.fail('it has fallen too far behind');
    if (this.unanswered === 0) this.expect('reply', this.options.replyTimeout);
    this.unanswered += commands.length;
    this.socket?.write(`${commands.join('\n')}\n`);
  }

  close(): void {
    clearInterval(this.pings);
    this.hangUp();
  }

  private dial(): void {
    const { node, connectTimeout, replyTimeout } = this.options;
    const socket = connect({ ...this.target, noDelay: true });
    this.socket = socket;
    this.expect('connection', connectTimeout);
    const fail = (reason: string): void => void (this.socket === socket && this.fail(reason));
    socket.on('error', (error) => fail(messageOf(error))).on('close', () => fail('it closed the connection'));
    socket.on('connect', () => {
      const identity = {
        broadcast_address: node.broadcastAddress,
        hostname: hostname(),
        http_port: node.httpPort,
        tcp_port: node.tcpPort,
        version: NSQ_VERSION,
      };
      socket.write(
        Buffer.concat([Buffer.from(`${LOOKUP_MAGIC}IDENTIFY\n`), sized(JSON.stringify(identity))]),
      );
      this.expect('reply', replyTimeout);
    });
    let bytes = Buffer.alloc(0);
    socket.on('data', (chunk: Buffer) => {
      bytes = Buffer.concat([bytes, chunk]);
      while (this.socket === socket && bytes.length >= 4) {
        const end = 4 + bytes.readUInt32BE(0);
        if (end > MAX_REPLY_BYTES) return fail(NOT_LOOKUPD);
        if (end > bytes.length) return;
        this.take(bytes.toString('utf8', 4, end));
        bytes = bytes.subarray(end);
      }
    });
  }

  private take(reply: string): void {
    if (!this.identified) return this.identify(reply);
    if (reply.startsWith('E_')) this.complain(`it answered ${reply}`);
    this.unanswered = Math.max(this.unanswered - 1, 0);
    if (this.unanswered > 0) this.timer?.refresh();
    else this.expect('reply', 0);
  }

  private identify(reply: string): void {
    if (reply.startsWith('E_')) return this.fail(`it answered ${reply}${this.hint()}`);
    try {
      const { broadcast_address: host, http_port: port } = identitySchema.parse(JSON.parse(reply));
      this.httpAddress = host && port > 0 ? formatAddress({ host, port }) : undefined;
    } catch {
      return this.fail(NOT_LOOKUPD);
    }
    this.expect('reply', 0);
    this.identified = true;
    this.lastComplaint = '';
    this.options.log.info(`LOOKUPD(${this.address}): connected`);
    this.send(this.options.replay());
    this.markTried();
  }

  private ping(): void {
    // Only a link that lasts ends the backoff: one that is refused after IDENTIFY must not spin.
    if (this.identified) this.failures = 0;
    this.send(['PING']);
  }

  private hint(): string {
    const { tcpPort, httpPort } = this.options.node;
    return tcpPort && httpPort ? '' : '. Announce ports with --broadcast-tcp-port and --broadcast-http-port';
  }

  /** With 0, nothing is expected. */
  private expect(what: string, ms: number): void {
    clearTimeout(this.timer);
    this.timer = ms > 0 ? setTimeout(() => this.fail(`no ${what} within ${ms}ms`), ms) : undefined;
  }

  private fail(reason: string): void {
    this.hangUp();
    this.complain(`not registered, and trying again: ${reason}`);
    const delay = redialDelay(++this.failures, FIRST_REDIAL_MS, MAX_REDIAL_MS);
    this.timer = setTimeout(() => this.dial(), delay);
  }

  private complain(text: string): void {
    this.options.log[text === this.lastComplaint ? 'debug' : 'warn'](`LOOKUPD(${this.address}): ${text}`);
    this.lastComplaint = text;
  }

  private hangUp(): void {
    clearTimeout(this.timer);
    this.socket?.destroy();
    this.socket = undefined;
    this.identified = false;
    this.unanswered = 0;
    this.markTried();
  }
}
