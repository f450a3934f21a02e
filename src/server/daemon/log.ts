import { printable } from '../../formats/text.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'fatal'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export interface LogOptions {
  logLevel: LogLevel;
  logPrefix: string;
}

const LABELS = { debug: 'DEBUG', info: 'INFO', warn: 'WARNING', error: 'ERROR', fatal: 'FATAL' };
const MAX_MESSAGE_LENGTH = 4096;
const MAX_UNWRITTEN_LENGTH = 1024 * 1024;
const REMINDER_MS = 10_000;

/**
 * Writes to stderr as NSQ does: `[nsqd] 2025/01/27 09:09:04.123000 INFO: message`. A message is always one
 * line of bounded length, so it may quote whatever a client sent.
 */
export class Logger {
  /** It can be changed while the daemon runs. */
  level: LogLevel;
  private readonly prefix: string;
  private readonly loggedAt = new Map<string, number>();

  constructor(
    options: LogOptions,
    private readonly write: (line: string) => void = writeToStderr,
  ) {
    this.level = options.logLevel;
    this.prefix = options.logPrefix;
  }

  debug(message: string): void {
    this.log('debug', message);
  }

  info(message: string): void {
    this.log('info', message);
  }

  warn(message: string): void {
    this.log('warn', message);
  }

  error(message: string): void {
    this.log('error', message);
  }

  fatal(message: string): void {
    this.log('fatal', message);
  }

  /** For a state that every request runs into. Such messages must be few: each is remembered. */
  seldom(level: LogLevel, message: string): void {
    const now = performance.now();
    if (now - (this.loggedAt.get(message) ?? -Infinity) < REMINDER_MS) return;
    this.loggedAt.set(message, now);
    this.log(level, message);
  }

  private log(level: LogLevel, message: string): void {
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(this.level)) return;
    const text = message.length > MAX_MESSAGE_LENGTH ? `${message.slice(0, MAX_MESSAGE_LENGTH)}...` : message;
    const time = localTime(new Date()).replaceAll('-', '/').replace('T', ' ');
    this.write(`${this.prefix}${time}000 ${LABELS[level]}: ${printable(text)}\n`);
  }
}

let droppedLines = 0;

/** Node queues without limit what a pipe doesn't take. */
function writeToStderr(line: string): void {
  const { stderr } = process;
  if (droppedLines === 0 && stderr.writableLength < MAX_UNWRITTEN_LENGTH) return void stderr.write(line);
  if (droppedLines++ > 0) return;
  stderr.once('drain', () => {
    stderr.write(`${droppedLines} log lines were dropped: stderr was not read fast enough\n`);
    droppedLines = 0;
  });
}

/** `2025-01-27T09:09:04.123`, in the local zone. */
export function localTime(date: Date): string {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, -1);
}
