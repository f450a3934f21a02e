import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { Logger } from '../../src/server/daemon/log.js';
import { startNsqlookupd } from '../../src/server/nsqlookupd/nsqlookupd.js';
import { tempFolder } from '../support/processes.js';

export const ANY_PORT = '127.0.0.1:0';

/** A logger whose lines are in `lines`. */
export function memoryLog(logLevel = 'info') {
  const lines = [];
  return Object.assign(new Logger({ logLevel, logPrefix: '' }, (line) => lines.push(line)), { lines });
}

export function tempFile(content, name = 'file.toml') {
  const path = join(tempFolder(), name);
  writeFileSync(path, content);
  return path;
}

/** Sends `'GET /path'` exactly as written. `tls` makes it HTTPS, and `body` is parsed where it is JSON. */
export async function ask(address, line, { body, headers, tls } = {}) {
  const [method, path] = line.split(' ');
  const [host, port] = address.split(':');
  const target = address.startsWith('/') ? { socketPath: address } : { host, port };
  const request = (tls ? httpsRequest : httpRequest)({
    ...target,
    method,
    path,
    headers,
    agent: false,
    ...tls,
  });
  const [response] = await once(request.end(body), 'response');
  const content = await text(response);
  const isJson = response.headers['content-type']?.startsWith('application/json') && content;
  return {
    status: response.statusCode,
    headers: response.headers,
    body: isJson ? JSON.parse(content) : content,
  };
}

/** An HTTP server whose `answer` gives a status and a body, or nothing to hang. */
export async function startMock(answer, create = createServer) {
  const requests = [];
  const server = create(async (request, response) => {
    const seen = { method: request.method, url: request.url, body: String(await buffer(request)) };
    requests.push(seen);
    const [status, body] = answer(seen) ?? [];
    if (status) response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { address: `127.0.0.1:${server.address().port}`, port: server.address().port, requests };
}

export async function startLookupd(options = {}) {
  const lookupd = await startNsqlookupd({
    tcpAddress: ANY_PORT,
    httpAddress: ANY_PORT,
    logLevel: 'fatal',
    ...options,
  });
  onTestFinished(() => lookupd.close());
  return {
    ...lookupd,
    get: async (path) => (await ask(lookupd.httpAddress, `GET ${path}`)).body,
    post: (path) => ask(lookupd.httpAddress, `POST ${path}`),
  };
}

export function sized(body) {
  const size = Buffer.alloc(4);
  size.writeInt32BE(Buffer.byteLength(body));
  return Buffer.concat([size, Buffer.from(body)]);
}

/** A raw connection that reads size-prefixed replies, less their first `skip` bytes. `next` gives 'closed' at the end. */
export function wire(socket, skip = 0) {
  let bytes = Buffer.alloc(0);
  let wake = () => {};
  socket.on('data', (chunk) => ((bytes = Buffer.concat([bytes, chunk])), wake()));
  socket.on('error', () => {}).on('close', () => wake());
  onTestFinished(() => void socket.destroy());
  const self = {
    socket,
    async next() {
      while (bytes.length < 4 || bytes.length < 4 + bytes.readUInt32BE(0)) {
        if (socket.closed) return 'closed';
        await new Promise((resolve) => (wake = resolve));
      }
      const end = 4 + bytes.readUInt32BE(0);
      const reply = bytes.toString('latin1', 4 + skip, end);
      bytes = bytes.subarray(end);
      return reply;
    },
    ask(...parts) {
      socket.write(Buffer.concat(parts.map((part) => Buffer.from(part))));
      return self.next();
    },
  };
  return self;
}

export function dial(address) {
  const [host, port] = address.split(':');
  return connect({ host, port: Number(port), noDelay: true });
}
