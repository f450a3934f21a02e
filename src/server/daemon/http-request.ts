import type { IncomingMessage, ServerResponse } from 'node:http';
import { unescape } from 'node:querystring';
import { isValidName } from '../../protocol/names.js';

/** Throw it from a handler to answer `{"message":"<message>"}` with that status. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export class HttpRequest {
  private parsedQuery: Map<string, string> | undefined;

  constructor(
    readonly incoming: IncomingMessage,
    /** For a handler that streams its own answer. Once it has sent the head, the router adds nothing. */
    readonly response: ServerResponse,
    /** The decoded values of the route's `:name` parts. */
    readonly params: Readonly<Record<string, string>>,
    /** What follows the `?`. */
    readonly search: string,
  ) {}

  /** A parameter's first value. A malformed query is 400 `INVALID_REQUEST`. */
  query(name: string): string | undefined {
    return (this.parsedQuery ??= parseQuery(this.search)).get(name);
  }

  /** A parameter that must be there, or 400 `MISSING_ARG_<NAME>`. */
  required(name: string): string {
    const value = this.query(name);
    if (value === undefined) throw new HttpError(400, `MISSING_ARG_${name.toUpperCase()}`);
    return value;
  }

  /** As `required`, and it must be a name that NSQ takes, or 400 `invalid`. */
  name(kind: 'topic' | 'channel', invalid = `INVALID_ARG_${kind.toUpperCase()}`): string {
    const value = this.required(kind);
    if (!isValidName(value)) throw new HttpError(400, invalid);
    return value;
  }

  /** The whole body, or 413 `tooBig` as soon as it is known to be over `maxBytes`. */
  body(maxBytes: number, tooBig = 'BODY_TOO_BIG'): Promise<Buffer> {
    const { incoming } = this;
    return new Promise((resolve, reject) => {
      if (Number(incoming.headers['content-length']) > maxBytes) return reject(new HttpError(413, tooBig));
      const chunks: Buffer[] = [];
      let size = 0;
      const collect = (chunk: Buffer): void => {
        size += chunk.length;
        if (size > maxBytes) {
          incoming.off('data', collect).off('end', finish);
          reject(new HttpError(413, tooBig));
        } else if (chunks.push(chunk) % 1024 === 0) {
          // A chunk of one byte costs a hundred, so they are joined as they come.
          chunks.push(Buffer.concat(chunks.splice(-1023)));
        }
      };
      const finish = (): void => resolve(chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks));
      incoming.on('data', collect).on('end', finish);
      incoming.on('error', () => reject(new HttpError(400, 'INVALID_REQUEST')));
    });
  }
}

function parseQuery(search: string): Map<string, string> {
  const values = new Map<string, string>();
  const isPlain = !/[%+;]/.test(search);
  if (!isPlain && /;|%(?![\da-f]{2})/i.test(search)) throw new HttpError(400, 'INVALID_REQUEST');
  const decode = (text: string): string => (isPlain ? text : unescape(text.replaceAll('+', ' ')));
  for (const pair of search.split('&')) {
    const equals = pair.indexOf('=');
    const name = decode(equals < 0 ? pair : pair.slice(0, equals));
    if (!values.has(name)) values.set(name, equals < 0 ? '' : decode(pair.slice(equals + 1)));
  }
  return values;
}
