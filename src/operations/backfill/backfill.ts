// Sends the lines of archives to one reader's replay topic.
import { resolve } from 'node:path';
import { crc32 } from 'node:zlib';
import { PublishError } from '../../client/errors.js';
import { messageOf } from '../../errors.js';
import { STDIN, type ArchiveFile, type Skipped } from '../archives/find.js';
import { readArchive, type Line } from '../archives/read.js';
import type { ReplayTopic } from '../dead-letters/replay/replay-topic.js';
import type { ClusterNode } from '../nodes.js';
import type { Position } from './progress-file.js';

/** A kill repeats at most the messages of the groups that await nsqd's answer. */
const MAX_GROUP = 500;
const MAX_UNANSWERED_GROUPS = 4;
/** For each file. Lines past these are named, and a later run does not try them again. */
const MAX_REFUSED_KEPT = 100;

export interface BackfillOptions {
  files: ArchiveFile[];
  /** Without it, messages are only counted. */
  target?: { topic: ReplayTopic; node: ClusterNode };
  /** Texts that are each in the body, in any case. */
  match?: readonly string[];
  limit?: number;
  maxSize: number;
  /** Where an earlier run stopped. */
  positions: ReadonlyMap<string, Position>;
  signal: AbortSignal;
  onPosition(position: Position): void;
  onSkipped(skipped: Skipped): void;
}

/** What nsqd made of a group, by line. */
interface Answered {
  sent: number[];
  refused: number[];
}

export class Backfill {
  /** Messages that were looked at, and those of them that nsqd has acknowledged. */
  readonly counts = { examined: 0, sent: 0, bytesRead: 0 };
  /** Why it could not go on. */
  failure: string | undefined;
  /** It stopped at the limit, with more to send. */
  limited = false;
  private readonly texts: string[];
  private taken = 0;
  /** Oldest first. Each settles after the one before it, so that positions are saved in order. */
  private readonly unanswered: Promise<void>[] = [];
  /** A group has failed, so a later position would pass over it. */
  private hasGap = false;

  constructor(private readonly options: BackfillOptions) {
    this.texts = (options.match ?? []).map((text) => text.toLowerCase());
  }

  async run(): Promise<void> {
    try {
      for (const file of this.options.files) if (!this.stopped) await this.sendFile(file);
    } catch (error) {
      this.fail(error);
    }
    await Promise.all(this.unanswered);
  }

  private get stopped(): boolean {
    return this.options.signal.aborted || this.limited || this.failure !== undefined;
  }

  private async sendFile(file: ArchiveFile): Promise<void> {
    const { options, counts } = this;
    const { maxSize, signal } = options;
    // The name stays the same when the file is compressed between two runs.
    const name = file.path === STDIN ? STDIN : resolve(file.path).replace(/\.gz$/, '');
    const earlier = options.positions.get(name);
    if (file.size !== undefined && earlier?.size === file.size) return void (counts.bytesRead += file.size);
    const done = earlier?.line ?? 0;
    let whole = true;
    let first: number | undefined;
    const position: Position = {
      file: name,
      line: 0,
      sent: 0,
      refused: [],
      first: 0,
      ...earlier,
      size: undefined,
    };
    const retried = new Set(position.refused);
    const isNew = ({ number }: Line): boolean => number > done || retried.has(number);
    const onSkipped = (skipped: Skipped): void => {
      whole = false;
      if (skipped.line !== undefined && skipped.line > done) noteRefused(position, [skipped.line]);
      options.onSkipped(skipped);
    };
    const onBytes = (count: number): void => void (counts.bytesRead += count);

    for await (const batch of readArchive(file, { maxSize, signal, onSkipped, onBytes })) {
      // A line that was refused before, and is read now, was not the first then.
      const opening = batch.find(({ number }) => !retried.has(number));
      first ??= opening && crc32(opening.body);
      position.first = first ?? position.first;
      if (earlier && earlier.first !== position.first) {
        const message = 'does not start as it did in the earlier run. To send all of it, name it by itself.';
        return onSkipped({ file: file.path, message });
      }
      await this.sendLines(file, position, earlier ? batch.filter(isNew) : batch);
      if (this.stopped) return;
    }
    if (first !== undefined && whole && !this.stopped) {
      await this.enqueue(Promise.resolve({ sent: [], refused: [] }), position, file.size);
    }
  }

  private async sendLines(file: ArchiveFile, position: Position, lines: Line[]): Promise<void> {
    const { target, limit = Infinity } = this.options;
    const chosen = this.texts.length === 0 ? lines : lines.filter(({ body }) => this.matches(body));
    const size = chosen.reduce((sum, { body }) => sum + body.length, 0) / chosen.length;
    let at = 0;
    while (at < chosen.length && !(this.limited ||= this.taken >= limit)) {
      const wanted = Math.min(chosen.length - at, limit - this.taken, MAX_GROUP);
      const count = target ? await target.topic.admit(target.node, wanted, size) : wanted;
      if (this.stopped) break;
      const group = chosen.slice(at, (at += count));
      this.taken += count;
      await this.enqueue(this.publish(file, group), position);
    }
    this.counts.examined += at < chosen.length ? lines.indexOf(chosen[at]!) : lines.length;
  }

  private matches(body: Buffer): boolean {
    const text = body.toString().toLowerCase();
    return this.texts.every((wanted) => text.includes(wanted));
  }

  /** Undefined if the backfill must stop. A line that is too big for nsqd stops nothing. */
  private async publish(file: ArchiveFile, group: Line[]): Promise<Answered | undefined> {
    const { target } = this.options;
    let failures: PublishError['failures'] = [];
    try {
      await target?.topic.publishMany(
        target.node,
        group.map(({ body }) => body),
      );
    } catch (error) {
      failures = error instanceof PublishError ? error.failures : undefined;
      if (!failures) return void (this.failure ??= messageOf(error));
    }
    this.counts.sent += group.length - failures.length;
    for (const { index, error } of failures) {
      const line = group[index]!.number;
      if (error.nsqdCode !== 'E_BAD_MESSAGE' && error.nsqdCode !== 'E_BAD_BODY') {
        return void this.fail(`did not take line ${line} of ${file.path}: ${error.message}`);
      }
      this.options.onSkipped({ file: file.path, line, message: `is too big for nsqd. ${error.message}` });
    }
    const refused = failures.map(({ index }) => group[index]!.number);
    return { sent: group.map(({ number }) => number).filter((line) => !refused.includes(line)), refused };
  }

  /** Moves the position once `publishing`, and all before it, has succeeded. Waits while too many have no answer. */
  private async enqueue(
    publishing: Promise<Answered | undefined>,
    position: Position,
    sizeIfWhole?: number,
  ): Promise<void> {
    const { unanswered } = this;
    const saving = Promise.all([publishing, unanswered.at(-1)]).then(([answered]) => {
      if (!answered || this.hasGap) return void (this.hasGap = true);
      const { sent, refused } = answered;
      position.line = Math.max(position.line, sent.at(-1) ?? 0, ...refused);
      position.sent += sent.length;
      position.refused = position.refused.filter((line) => !sent.includes(line));
      noteRefused(position, refused);
      position.size = position.refused.length === 0 ? sizeIfWhole : undefined;
      try {
        this.options.onPosition({ ...position });
      } catch (error) {
        this.failure ??= `The progress could not be saved: ${messageOf(error)}`;
      }
    });
    unanswered.push(saving);
    if (unanswered.length >= MAX_UNANSWERED_GROUPS) await unanswered.shift();
  }

  /** The cause reads on from the node's address. */
  private fail(cause: unknown): void {
    const text = typeof cause === 'string' ? cause : messageOf(cause);
    this.failure ??= `${this.options.target?.node.address ?? ''} ${text}`.trim();
  }
}

function noteRefused(position: Position, lines: number[]): void {
  position.refused = [...new Set([...position.refused, ...lines])].slice(0, MAX_REFUSED_KEPT);
}
