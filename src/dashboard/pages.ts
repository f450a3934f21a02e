import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { Reply, type Routes } from '../server/daemon/http/router.js';

// By way of the package's root, so that it is also found from the sources.
const BUNDLE = new URL('../../dist/dashboard/static/', import.meta.url);
const FILES = { 'app.js': 'text/javascript', 'app.css': 'text/css', 'icon.svg': 'image/svg+xml' };
const PAGES = [
  ...['/', '/readers', '/dead', '/dead/:topic/:channel', '/history', '/lookup', '/counter', '/runbook'],
  ...['/topics', '/topics/:topic', '/topics/:topic/:channel', '/nodes', '/nodes/:node'],
];

/** The single-page app and its files. `base` has been checked to need no escaping. */
export async function pageRoutes(base: string): Promise<Routes> {
  const routes: Routes = {};
  const hash = createHash('sha256');
  for (const [name, type] of Object.entries(FILES)) {
    const bytes = await readFile(new URL(name, BUNDLE));
    const headers = { 'Content-Type': `${type}; charset=utf-8`, 'Cache-Control': 'private, max-age=86400' };
    routes[`GET /static/${name}`] = () => new Reply(bytes, 200, headers);
    hash.update(bytes);
  }
  const version = hash.digest('hex').slice(0, 12);
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>queuereader</title>
<base href="${base}/">
<link rel="icon" href="static/icon.svg?${version}">
<link rel="stylesheet" href="static/app.css?${version}">
<script defer src="static/app.js?${version}"></script>
<body><noscript>The dashboard needs JavaScript.</noscript></body>
</html>
`;
  const page = new Reply(html, 200, { 'Content-Type': 'text/html; charset=utf-8' });
  for (const path of PAGES) routes[`GET ${path}`] = () => page;
  return routes;
}
