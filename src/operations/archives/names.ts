// Reads the topic and the time back out of the names that `to-file` and `nsq_to_file` give their files.
import { basename, sep } from 'node:path';
import { invalidOption } from '../../errors.js';
import { datetimePattern, escapePattern, periodOf, type Period } from './datetime.js';

/** The flags that the archiver was given. */
export interface Naming {
  filenameFormat?: string;
  datetimeFormat?: string;
  hostIdentifier?: string;
}

export type Identity =
  | { kind: 'own'; period: Period | undefined }
  | { kind: 'other'; topic: string }
  /** Either that other topic's, or ours from a host with dots in its name. */
  | { kind: 'ambiguous'; topic: string }
  | { kind: 'unknown' };

/** The default, the same with a time that can't be read but still leaves the topic clear, and folders by date. */
const USUAL_FORMATS = [
  '<TOPIC>.<HOST><REV>.<DATETIME>.log',
  '<TOPIC>.<HOST><REV>.<DIGITS>.log',
  '<DATETIME>/<TOPIC>.<HOST><REV>.log',
];
const ANY_TOPIC = '[\\w.-]{1,64}?(?:#ephemeral)?';
const SHORT_HOST = '[^./]+?';
const LONG_HOST = '[^/]+?';
/** How `samples/` names its files. */
const SAMPLES = /([^/]+)\.jsonl(?:\.gz)?$/;

/** Tells one topic's files from others. */
export class ArchiveNameReader {
  private readonly own: RegExp[];
  private readonly any: RegExp[];
  private readonly ownOnLongHost: RegExp[];
  private readonly longer: { topic: string; patterns: RegExp[] }[];

  /** `knownTopics` settle names that fit two topics, as `orders.eu.web1` fits `orders` on the host `eu.web1`. */
  constructor(
    private readonly topic: string,
    private readonly naming: Naming,
    private readonly knownTopics: readonly string[],
  ) {
    const host = hostPattern(naming.hostIdentifier);
    this.own = this.compile(escapePattern(topic), host);
    this.any = this.compile(ANY_TOPIC, host);
    this.ownOnLongHost = naming.hostIdentifier ? [] : this.compile(escapePattern(topic), LONG_HOST);
    this.longer = knownTopics
      .filter((other) => other !== topic && other.includes(topic))
      .map((other) => ({ topic: other, patterns: this.compile(escapePattern(other), host) }));
  }

  /** `path` is absolute, since a format may reach above the folder that was named. */
  identify(path: string): Identity {
    const name = path.replaceAll(sep, '/');
    const match = (patterns: RegExp[]): Record<string, string | undefined> | undefined => {
      const found = patterns.map((pattern) => pattern.exec(name)).find(Boolean);
      return found ? (found.groups ?? {}) : undefined;
    };
    const longer = this.longer.find(({ patterns }) => match(patterns)?.topic !== undefined);
    if (longer) return { kind: 'other', topic: longer.topic };
    const own = match(this.own);
    if (own) return { kind: 'own', period: periodOf(own) };
    const topic = match(this.any)?.topic;
    if (topic !== undefined) {
      const isKnown = this.knownTopics.includes(topic) || /\.(dead|replay)$/.test(topic);
      return { kind: !isKnown && match(this.ownOnLongHost) ? 'ambiguous' : 'other', topic };
    }
    const [, stem = ''] = SAMPLES.exec(name) ?? [];
    if (stem === this.topic) return { kind: 'own', period: undefined };
    const mentioned = this.otherTopicIn(basename(name));
    return mentioned === undefined ? { kind: 'unknown' } : { kind: 'other', topic: mentioned };
  }

  /** A shell's `*` names every file, so a name of any form is another topic's if it has that topic and not ours. */
  private otherTopicIn(name: string): string | undefined {
    const has = (text: string, topic: string): boolean =>
      text.includes(topic) && new RegExp(`(?<![A-Za-z\\d])${escapePattern(topic)}(?![A-Za-z\\d])`).test(text);
    return this.knownTopics.find(
      (other) =>
        other !== this.topic &&
        has(name, other) &&
        !has(other.includes(this.topic) ? name.replaceAll(other, '/') : name, this.topic),
    );
  }

  private compile(topic: string, host: string): RegExp[] {
    const { filenameFormat, datetimeFormat } = this.naming;
    if (filenameFormat?.trim() === '')
      throw invalidOption("--filename-format is empty. Give the archiver's.");
    return (filenameFormat === undefined ? USUAL_FORMATS : [filenameFormat]).map((format) => {
      const seen = new Set<string>();
      const once = (group: string, pattern: string): string =>
        seen.has(group) ? `\\k<${group}>` : (seen.add(group), `(?<${group}>${pattern})`);
      const parts: Record<string, () => string> = {
        '<TOPIC>': () => once('topic', topic),
        '<HOST>': () => host,
        '<PID>': () => '\\d+',
        '<REV>': () => '(?:-\\d{6,})?',
        '<DIGITS>': () => '\\d[^./]*',
        '<DATETIME>': () => once('datetime', datetimePattern(datetimeFormat)),
      };
      const pattern = format
        .replace(/^\.?\/+|\.gz$/g, '')
        .split(/(<(?:TOPIC|HOST|PID|REV|DIGITS|DATETIME)>)/)
        .map((part, index) => (index % 2 === 1 ? parts[part]!() : escapePattern(part)));
      return new RegExp(`/${pattern.join('')}(?:\\.gz)?$`);
    });
  }
}

function hostPattern(identifier: string | undefined): string {
  return escapePattern(identifier || '<SHORT_HOST>')
    .replaceAll('<SHORT_HOST>', SHORT_HOST)
    .replaceAll('<HOSTNAME>', LONG_HOST);
}
