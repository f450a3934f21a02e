// What holds for every route of the dashboard, so that no single route can forget it.
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { QueueReaderError } from '../errors.js';
import { Outdated } from '../operations/report.js';
import { isCrossOrigin } from '../server/daemon/http/browser-guard.js';
import { HttpError, type HttpRequest } from '../server/daemon/http/http-request.js';
import { JSON_HEADERS, Reply, type Handler, type Routes } from '../server/daemon/http/router.js';
import type { Access } from './access.js';

const MIN_GZIP_BYTES = 1024;
const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'self'; form-action 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
  Vary: 'Accept-Encoding',
};

interface Site {
  /** Empty, or a path without its last slash. */
  base: string;
  access: Access;
  /** Only these answer other origins, so that links to them work. */
  pages: Routes;
  data: Routes;
  onChange: () => void;
}

export function mount({ base, access, pages, data, onChange }: Site): Routes {
  const mounted: Routes = {};
  for (const [route, handler] of Object.entries({ ...pages, ...data })) {
    mounted[route.replace(' ', ` ${base}`)] = async (request) => {
      const { incoming, response } = request;
      for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
      if (route in data && isCrossOrigin(incoming)) throw new HttpError(403, 'FORBIDDEN_ORIGIN');
      if (route.includes(' /config/')) access.requireConfigNetwork(incoming);
      if (incoming.method === 'GET') return compress(request, await answer(handler, request));
      access.requireAdmin(incoming);
      return compress(request, await answer(handler, request).finally(onChange));
    };
  }
  return mounted;
}

async function answer(handler: Handler, request: HttpRequest): Promise<unknown> {
  try {
    return await handler(request);
  } catch (error) {
    if (error instanceof Outdated) throw new HttpError(409, error.message);
    if (!(error instanceof QueueReaderError)) throw error;
    if (error.code === 'INVALID_OPTION') throw new HttpError(400, error.message);
    throw new HttpError(502, `UPSTREAM_ERROR: ${error.message}`);
  }
}

async function compress({ incoming }: HttpRequest, result: unknown): Promise<unknown> {
  const accepted = /\bgzip\b(?!;\s*q=0(\.0*)?\s*(,|$))/.test(incoming.headers['accept-encoding'] ?? '');
  if (!accepted || typeof result !== 'object') return result;
  const reply = result instanceof Reply ? result : new Reply(JSON.stringify(result), 200, JSON_HEADERS);
  if (reply.body.length < MIN_GZIP_BYTES) return reply;
  return new Reply(await promisify(gzip)(reply.body), reply.status, {
    ...reply.headers,
    'Content-Encoding': 'gzip',
  });
}
