import { appendFile, mkdir } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { Injectable } from '@nestjs/common';

@Injectable()
export class ViewsFile {
  readonly path = resolve(process.env.VIEWS_FILE ?? '.queuereader/views.jsonl');

  /** Resolves once the rows are on disk. That costs one fsync however many they are, which is why we batch. */
  async append(rows: object[]): Promise<void> {
    await mkdir(dirname(this.path), { recursive: true });
    await appendFile(this.path, rows.map((row) => `${JSON.stringify(row)}\n`).join(''), { flush: true });
  }
}
