import { urlToHttpOptions } from 'node:url';
import { decodeText } from '../../../formats/text.js';
import { type HttpReply, sendHttp, whyHttpFailed } from '../../../http-client.js';
import type { TlsMaterial } from '../tls.js';

export interface JsonRequestOptions {
  connectTimeout: number;
  /** For the whole exchange. */
  requestTimeout: number;
  /** The largest reply to take. */
  maxBytes: number;
  /** Sent as JSON in a POST. Without it the request is a GET. */
  body?: unknown;
  tls?: TlsMaterial;
  signal?: AbortSignal;
}

/**
 * Asks another daemon for JSON, and follows NSQ's 403 that names an `https_port`. Any status but 200 is an
 * error. No error repeats the URL or the reply, as either may hold a secret.
 */
export async function requestJson(url: URL, options: JsonRequestOptions): Promise<unknown> {
  const { status, body } = await exchange(url, options);
  const value = parse(body);
  const port = (value as { https_port?: unknown } | null | undefined)?.https_port;
  if (status === 403 && url.protocol === 'http:' && typeof port === 'number') {
    return requestJson(Object.assign(new URL(url), { protocol: 'https:', port: `${port}` }), options);
  }
  if (status !== 200) throw new Error(`it answered with status ${status}`);
  if (value === undefined) throw new Error('its answer is not JSON');
  return value;
}

function parse(bytes: Buffer): unknown {
  try {
    return JSON.parse(decodeText(bytes));
  } catch {
    return undefined;
  }
}

async function exchange(url: URL, options: JsonRequestOptions): Promise<HttpReply> {
  const { tls, signal } = options;
  const body = options.body === undefined ? undefined : JSON.stringify(options.body);
  const method = body === undefined ? 'GET' : 'POST';
  const headers = {
    Accept: 'application/vnd.nsq; version=1.0',
    ...(body !== undefined && { 'Content-Type': 'application/json' }),
  };
  try {
    return await sendHttp(
      { ...urlToHttpOptions(url), method, headers, signal, ...tls },
      { ...options, body },
    );
  } catch (cause) {
    throw new Error(whyHttpFailed(cause), { cause });
  }
}
