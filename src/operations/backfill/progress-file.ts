// How far a backfill has come, so that it can go on after a stop or a kill. The file is lines of JSON: a header with
// the format's version, then a line each time that nsqd has acknowledged more of a file. A file's last line counts.
import fs from 'node:fs';
import { hostname } from 'node:os';
import { dirname } from 'node:path';
import { z } from 'zod';
import { invalidOption } from '../../errors.js';

/** After this many lines more than it needs, the file is written anew. */
const MAX_OUTDATED = 10_000;

const headerSchema = z.object({
  queuereaderBackfill: z.literal(1),
  /** What must be the same for a run to go on from this one. */
  task: z.string(),
  /** As they were worked out at first, since "2d" means another time later. */
  since: z.number().optional(),
  until: z.number().optional(),
  /** The process that is at work. Absent once it has ended in good order. */
  owner: z.object({ hostname: z.string(), pid: z.int().positive() }).optional(),
});
const positionSchema = z.object({
  file: z.string(),
  /** The last line that has been dealt with. */
  line: z.int(),
  /** How many messages of the file were sent. */
  sent: z.int(),
  /** Lines that were too long, or had not ended. A later run tries them again. */
  refused: z.array(z.int()),
  /** The CRC-32 of its first message, by which another file of the same name is told from it. */
  first: z.number(),
  /** Its size, once it has been read to its end without a fault. */
  size: z.number().optional(),
});

export type ProgressHeader = Pick<z.infer<typeof headerSchema>, 'task' | 'since' | 'until'>;
export type Position = z.infer<typeof positionSchema>;

export interface SavedProgress {
  header: ProgressHeader;
  positions: Map<string, Position>;
  /** The process on this machine that is still at work on it. */
  runningPid?: number;
}

/** Undefined if there is no such file. Throws at one that is something else, so that it is never overwritten. */
export function readProgress(path: string): SavedProgress | undefined {
  if (!fs.existsSync(path)) return undefined;
  const [first = '', ...lines] = fs.readFileSync(path, 'utf8').split('\n');
  if (first === '' && lines.length === 0) return undefined;
  const header = parseLine(first, headerSchema);
  if (!header) {
    throw invalidOption(
      `${path} is not the progress of a backfill by this release. Name another --progress-file.`,
    );
  }
  // A kill can leave half a line at the end.
  const positions = lines.flatMap((line) => parseLine(line, positionSchema) ?? []);
  const { task, since, until, owner } = header;
  return {
    header: { task, since, until },
    positions: new Map(positions.map((position) => [position.file, position])),
    runningPid: owner?.hostname === hostname() && isRunning(owner.pid) ? owner.pid : undefined,
  };
}

export class ProgressFile {
  private fd: number;
  private appended = 0;

  constructor(
    readonly path: string,
    private readonly header: ProgressHeader,
    readonly positions: Map<string, Position>,
  ) {
    fs.mkdirSync(dirname(path), { recursive: true });
    this.fd = this.rewrite(true);
  }

  save(position: Position): void {
    this.positions.set(position.file, position);
    fs.writeFileSync(this.fd, `${JSON.stringify(position)}\n`);
    if (++this.appended < MAX_OUTDATED + this.positions.size) return;
    fs.closeSync(this.fd);
    this.fd = this.rewrite(true);
  }

  /** Without `keep`, there is nothing to go on with, and the file is removed. */
  close({ keep }: { keep: boolean }): void {
    fs.closeSync(this.fd);
    if (keep) fs.closeSync(this.rewrite(false));
    else fs.rmSync(this.path, { force: true });
  }

  private rewrite(running: boolean): number {
    const owner = running ? { hostname: hostname(), pid: process.pid } : undefined;
    const lines = [{ queuereaderBackfill: 1, ...this.header, owner }, ...this.positions.values()];
    const draft = `${this.path}.${process.pid}.tmp`;
    fs.writeFileSync(draft, lines.map((line) => `${JSON.stringify(line)}\n`).join(''), { flush: true });
    fs.renameSync(draft, this.path);
    this.appended = 0;
    return fs.openSync(this.path, 'a');
  }
}

function parseLine<Value>(line: string, schema: z.ZodType<Value>): Value | undefined {
  try {
    return schema.parse(JSON.parse(line));
  } catch {
    return undefined;
  }
}

/** In a container, each run may have the same number. */
function isRunning(pid: number): boolean {
  try {
    return pid !== process.pid && process.kill(pid, 0);
  } catch {
    return false;
  }
}
