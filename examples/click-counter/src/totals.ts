import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';

const URL_COLUMN_WIDTH = 80;

/** Stands in for a database table: it takes a moment, and refuses a URL that is too long for its column. */
@Injectable()
export class Totals {
  private readonly rows = new Map<string, number>();

  async add(url: string, signal: AbortSignal): Promise<number> {
    await sleep(5, undefined, { signal });
    if (url.length > URL_COLUMN_WIDTH) throw new Error(`value too long for varchar(${URL_COLUMN_WIDTH})`);
    this.rows.set(url, this.get(url) + 1);
    return this.get(url);
  }

  get(url: string): number {
    return this.rows.get(url) ?? 0;
  }
}
