import { type EventEmitter, setMaxListeners } from 'node:events';
import type { QueueReaderError } from '../../errors.js';
import { Discovery } from '../discovery/discovery.js';
import { type ProducerEvents, RepeatFilter } from '../events.js';
import { directNodes, type NsqSettings } from '../options.js';
import { fromRandomStart, noNodeListed } from './failover.js';
import { NodeLink } from './node-link.js';

/** While there are too few nodes, nsqlookupd is asked again this often. */
const LOOKUP_MS = 1000;

/** Keeps connections to as many different nodes as are asked for. */
export class Nodes {
  /** Those that are connected, each nsqd once, in a lasting order. */
  up: NodeLink[] = [];
  private links: NodeLink[] = [];
  private readonly discovery: Discovery;
  private readonly repeats = new RepeatFilter();
  private readonly stop = new AbortController();
  private lookup: Promise<void> | undefined;
  private lookedUpAt = -Infinity;
  private lookupError: QueueReaderError | undefined;

  constructor(
    private readonly settings: NsqSettings,
    private readonly events: EventEmitter<ProducerEvents>,
  ) {
    const { signal } = this.stop;
    setMaxListeners(0, signal);
    this.discovery = new Discovery({
      settings,
      signal,
      onChange: (addresses) => {
        this.updateLinks();
        events.emit('discovery', { addresses });
      },
      onWarning: (error) => this.warn((this.lookupError = error)),
    });
    this.updateLinks();
  }

  get all(): readonly NodeLink[] {
    return this.links;
  }

  /** Why a node is missing, if that is known. */
  get lastError(): QueueReaderError | undefined {
    const { discovery, links } = this;
    const failed = links.find(({ dispatcher, lastError }) => lastError && !dispatcher.isConnected);
    if (failed) return failed.lastError;
    if (!discovery.answering) return this.lookupError;
    return links.length === 0 ? noNodeListed() : undefined;
  }

  /** Dials until `wanted` nodes are up, or none is left to try just now. Never rejects. */
  async reach(wanted: number): Promise<void> {
    if (this.up.length >= wanted) return;
    await this.lookUp();
    const tried = new Set<NodeLink>();
    while (this.up.length < wanted && !this.stop.signal.aborted) {
      const untried = this.links.filter((link) => link.mayDial && !tried.has(link));
      for (const link of untried) if (link.slow) void link.dispatcher.open();
      const next = untried.filter(({ slow }) => !slow).slice(0, wanted - this.up.length);
      if (next.length === 0) return;
      for (const link of next) tried.add(link);
      await Promise.all(next.map((link) => link.dispatcher.open()));
    }
  }

  private warn(error: QueueReaderError): void {
    if (!this.stop.signal.aborted && this.repeats.admit(error)) this.events.emit('warning', error);
  }

  async close(): Promise<void> {
    this.stop.abort();
    await Promise.all(this.links.map(({ dispatcher }) => dispatcher.close()));
  }

  abandon(): void {
    this.stop.abort();
    for (const { dispatcher } of this.links) dispatcher.abandon();
  }

  /** Only the first answer is waited for, so an nsqlookupd that hangs later delays nothing. */
  private lookUp(): Promise<void> | undefined {
    if (performance.now() - this.lookedUpAt >= LOOKUP_MS && !this.stop.signal.aborted) {
      this.lookedUpAt = performance.now();
      const lookup = this.discovery.refresh(() => true);
      this.lookup ??= lookup;
      this.updateLinks();
    }
    return this.lookup;
  }

  private updateLinks(): void {
    const listed = new Set([...directNodes(this.settings), ...this.discovery.addresses]);
    const kept: NodeLink[] = [];
    for (const link of this.links) {
      const { address, dispatcher } = link;
      if (listed.delete(address) || dispatcher.isConnected || dispatcher.pendingBytes > 0) kept.push(link);
      else dispatcher.abandon();
    }
    this.links = [...kept, ...fromRandomStart([...listed]).map((address) => this.linkTo(address))];
  }

  private linkTo(address: string): NodeLink {
    const link = new NodeLink(address, this.settings);
    link.on('warning', (error) => this.events.emit('warning', error));
    link.on('connect', (event) => {
      if (!this.up.some(({ peer }) => peer === link.peer)) this.up = [...this.up, link];
      this.events.emit('connect', event);
    });
    link.on('disconnect', (event) => {
      const others = this.up.filter((other) => other !== link);
      const alias = this.links.find(({ peer, dispatcher }) => peer === link.peer && dispatcher.isConnected);
      this.up = alias && !others.includes(alias) ? [...others, alias] : others;
      this.events.emit('disconnect', event);
    });
    return link;
  }
}
