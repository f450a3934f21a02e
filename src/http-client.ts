// The one HTTP client. The lookup, the commands, the daemons and the dashboard all send their requests through it.
import { request as plainRequest, type IncomingHttpHeaders } from 'node:http';
import { request as secureRequest, type RequestOptions } from 'node:https';
import { messageOf } from './errors.js';
import { formatDuration } from './formats/duration.js';

export interface HttpOptions {
  body?: Buffer | string;
  /** In milliseconds. 0 is no limit. */
  connectTimeout?: number;
  /** In milliseconds, for the whole exchange. 0 is no limit. */
  requestTimeout: number;
  /** The largest body to take. With `'discard'`, only the status counts, even if the body breaks off. */
  maxBytes: number | 'discard';
  /** Sends the request again if its kept socket turns out to be closed. The request must be safe to repeat. */
  retryClosedSocket?: boolean;
}

export interface HttpReply {
  status: number;
  headers: IncomingHttpHeaders;
  body: Buffer;
}

/** The peer passed a limit of time or size. The message reads on from the peer's name: "did not answer within 5s". */
export class HttpLimitError extends Error {}

/**
 * Sends one request, on a connection of its own unless `target` has an agent. It follows no redirect. It rejects with
 * an `HttpLimitError` or with Node's own error, and neither repeats the URL or the reply, which may hold secrets.
 */
export function sendHttp(target: RequestOptions, options: HttpOptions): Promise<HttpReply> {
  const { connectTimeout = 0, requestTimeout, maxBytes } = options;
  return new Promise((resolve, reject) => {
    const start = target.protocol === 'https:' ? secureRequest : plainRequest;
    const request = start({ agent: false, ...target });
    let hasFailed = false;
    const fail = (error: Error): void => {
      hasFailed = true;
      reject(error);
      request.destroy();
    };
    const deadline = (what: string, ms: number): NodeJS.Timeout | undefined => {
      const late = (): void => fail(new HttpLimitError(`did not ${what} within ${formatDuration(ms)}`));
      return ms > 0 ? setTimeout(late, ms) : undefined;
    };
    const timers = [deadline('accept a connection', connectTimeout), deadline('answer', requestTimeout)];
    request.on('socket', (socket) => {
      if (socket.connecting) socket.once('connect', () => clearTimeout(timers[0]));
      else clearTimeout(timers[0]);
    });
    request.on('close', () => timers.forEach(clearTimeout));
    request.on('error', (error: NodeJS.ErrnoException) => {
      const wasClosed = request.reusedSocket && error.code === 'ECONNRESET' && !hasFailed;
      if (wasClosed && options.retryClosedSocket) resolve(sendHttp(target, options));
      else fail(error);
    });
    request.on('response', (response) => {
      const chunks: Buffer[] = [];
      const done = (): void =>
        resolve({ status: response.statusCode!, headers: response.headers, body: Buffer.concat(chunks) });
      // A kept socket is free for the next request only once the body has been read.
      if (maxBytes === 'discard') return void response.on('close', done).resume();
      let size = 0;
      response.on('error', fail).on('end', done);
      response.on('data', (chunk: Buffer) => {
        size += chunk.length;
        if (size > maxBytes) fail(new HttpLimitError(`sent more than ${formatSize(maxBytes)}`));
        else chunks.push(chunk);
      });
    });
    request.end(options.body);
  });
}

/** Why a request failed, as a clause that can follow a colon. */
export function whyHttpFailed(error: unknown): string {
  return `${error instanceof HttpLimitError ? 'it ' : ''}${messageOf(error)}`;
}

function formatSize(bytes: number): string {
  return bytes % 2 ** 20 === 0 ? `${bytes / 2 ** 20} MiB` : `${bytes} bytes`;
}
