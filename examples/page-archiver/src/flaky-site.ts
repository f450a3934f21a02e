import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Injectable, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';

const CYCLE_MS = 30_000;
const OUTAGE_MS = 8000;

/** The upstream, on loopback. It is down for the last 8 s of every 30, and some pages misbehave. */
@Injectable()
export class FlakySite implements OnModuleInit, OnModuleDestroy {
  origin = '';
  private requests = 0;
  private readonly visits = new Map<string, number>();
  private readonly startedAt = Date.now();
  private readonly server = createServer(({ url }, response) => {
    this.requests += 1;
    if (this.isDown()) response.writeHead(503).end();
    else if (url === '/gone') response.writeHead(404).end();
    else if (url === '/busy' && this.isOddVisit(url)) response.writeHead(429).end();
    else if (url === '/slow' && this.isOddVisit(url)) response.flushHeaders();
    else response.end(`<h1>Request ${this.requests}</h1>`);
  });

  isDown(): boolean {
    return (Date.now() - this.startedAt) % CYCLE_MS >= CYCLE_MS - OUTAGE_MS;
  }

  async onModuleInit(): Promise<void> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.origin = `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  onModuleDestroy(): void {
    this.server.close().closeAllConnections();
  }

  private isOddVisit(url: string): boolean {
    const visits = (this.visits.get(url) ?? 0) + 1;
    this.visits.set(url, visits);
    return visits % 2 === 1;
  }
}
