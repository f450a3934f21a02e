import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { describe, expect, it, onTestFinished } from 'vitest';
import { act, create, publish, tombstone } from '../../src/operations/actions.js';
import { Cluster } from '../../src/operations/cluster.js';
import { locateTopics, statsSchema, totalTopics } from '../../src/operations/stats.js';
import { createAuthority } from '../support/certificates.js';
import { spawnCluster } from '../support/cluster.js';
import { spawnNsqd } from '../support/daemons.js';
import { startProxy } from '../support/proxy.js';

async function twoNodes() {
  const { lookupd, nodes } = await spawnCluster(2);
  return {
    lookupd,
    nodes,
    cluster: new Cluster({ lookupdHttpAddress: [lookupd.http], requestTimeout: 30_000 }),
  };
}

async function serve(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

describe('reading a cluster', () => {
  it('sums a channel over nodes, however they were found, and reports the one that is down', async () => {
    const { lookupd, nodes, cluster } = await twoNodes();
    for (const nsqd of nodes) await nsqd.create('clicks', 'count');
    await nodes[0].publish('clicks', 'a', 'b');
    await nodes[1].publish('clicks', 'c');
    await expect.poll(async () => (await cluster.channel('clicks', 'count')).value.depth).toBe(3);
    await expect.poll(() => cluster.topics()).toEqual({ value: ['clicks'], failures: [] });
    expect((await cluster.channel('clicks', 'absent')).value).toBeUndefined();

    const nsqdHttpAddress = nodes.map((nsqd) => nsqd.http);
    const both = await new Cluster({ nsqdHttpAddress, lookupdHttpAddress: [lookupd.http] }).nodes();
    expect(both.value.map((node) => node.tcpAddress).sort()).toEqual(nodes.map((nsqd) => nsqd.tcp).sort());

    const direct = new Cluster({ nsqdHttpAddress });
    await nodes[1].stop();
    expect(await direct.channel('clicks', 'count')).toMatchObject({
      value: { node: '*', depth: 2, message_count: 2, nodes: [{ node: nodes[0].http }] },
      failures: [{ address: nodes[1].http, message: 'refused the connection' }],
    });
    await nodes[0].stop();
    await expect(direct.topics()).rejects.toMatchObject({ code: 'CONNECTION_FAILED' });
  });

  it('dials the given addresses of a node behind a port mapping', async () => {
    const nsqd = await spawnNsqd();
    const [http, tcp] = [await startProxy(nsqd.http), await startProxy(nsqd.tcp)];
    const { value } = await new Cluster({
      nsqdHttpAddress: [http.address],
      nsqdTcpAddress: [tcp.address],
    }).nodes();
    expect(value).toMatchObject([{ address: http.address, tcpAddress: tcp.address }]);
  });

  it('weights latency by count, and leaves idle nodes out of its range', () => {
    const part = (count, value) => {
      const e2e_processing_latency = { count, percentiles: [{ quantile: 0.99, value }] };
      return locateTopics(
        statsSchema.parse({ health: 'OK', topics: [{ topic_name: 't', e2e_processing_latency }] }),
        'n',
        'h',
      );
    };
    expect(totalTopics([...part(3, 100), ...part(1, 500), ...part(0, 0)])[0].e2e_processing_latency).toEqual({
      topic: 't',
      channel: '',
      host: '*',
      count: 4,
      percentiles: [{ quantile: 0.99, average: 200, min: 100, max: 500, count: 4 }],
    });
  });

  it('follows TLS_REQUIRED to the HTTPS port, with a client certificate', async () => {
    const authority = createAuthority();
    const [server, client] = [authority.issue('nsqd'), authority.issue('operator')];
    const nsqd = await spawnNsqd([
      `--tls-cert=${server.cert}`,
      `--tls-key=${server.key}`,
      `--tls-root-ca-file=${authority.ca}`,
      '--tls-client-auth-policy=require-verify',
    ]);
    await nsqd.process.waitFor(/HTTPS: listening on/);
    const [ca, cert, key] = [authority.ca, client.cert, client.key].map((file) => readFileSync(file));
    const cluster = new Cluster({ nsqdHttpAddress: [nsqd.http], tls: { ca, cert, key } });
    await create(cluster, { topic: 'secret' });
    expect((await cluster.topics()).value).toEqual(['secret']);
    await expect(new Cluster({ nsqdHttpAddress: [nsqd.http], tls: { ca } }).nodes()).rejects.toThrow(
      nsqd.http,
    );
  });

  it.each([
    ['never answers', () => {}, 'did not answer within 50ms', 50],
    ['sends broken JSON', (_, response) => response.end('{"producers":'), "not NSQ's JSON"],
    [
      'fails',
      (_, response) => response.writeHead(500).end('{"message":"INTERNAL_ERROR"}'),
      '500 INTERNAL_ERROR',
    ],
    ['redirects', (_, response) => response.writeHead(302, { location: '/other' }).end(), 'not followed'],
    ['sends too much', (_, response) => response.end(Buffer.alloc(65 * 2 ** 20)), 'sent more than 64 MiB'],
  ])('says so when a daemon %s', async (_, handler, message, requestTimeout = 30_000) => {
    const cluster = new Cluster({ lookupdHttpAddress: [await serve(handler)], requestTimeout });
    await expect(cluster.nodes()).rejects.toThrow(message);
  });

  it('reads addresses as people write them, and keeps a password out of the error', () => {
    const lookupdHttpAddress = ['a, http://b:1/lookup', 'https://c:2/', 'a:4161'];
    expect(new Cluster({ lookupdHttpAddress }).lookupds).toEqual(['a:4161', 'b:1', 'https://c:2']);
    expect(() => new Cluster({ nsqdHttpAddress: ['http://me:secret@a:1'] })).toThrow('"http://…@a:1" is not');
  });
});

describe('changing a cluster', () => {
  it('creates, pauses, empties, tombstones and deletes on the nodes that have the topic', async () => {
    const { lookupd, nodes, cluster } = await twoNodes();
    const queue = { topic: 'clicks', channel: 'count' };
    await nodes[1].create('clicks');
    expect(await create(cluster, queue)).toEqual([]);
    expect(await nodes[0].topicStats('clicks')).toBeUndefined();
    expect((await publish(cluster, 'clicks', Buffer.from('a'))).value).toBe(nodes[1].http);
    expect(await act(cluster, 'pause', queue)).toEqual({ value: 1, failures: [] });
    await expect
      .poll(() => nodes[1].channelStats('clicks', 'count'))
      .toMatchObject({ paused: true, depth: 1 });
    await act(cluster, 'empty', queue);
    expect(await nodes[1].channelStats('clicks', 'count')).toMatchObject({ depth: 0 });

    await nodes[0].create('clicks');
    const node = (await cluster.nodes()).value.find(({ address }) => address === nodes[1].http);
    await tombstone(cluster, node, 'clicks');
    expect(await nodes[1].topicStats('clicks')).toBeUndefined();
    await expect.poll(async () => (await lookupd.get('/lookup?topic=clicks')).producers.length).toBe(1);
    await act(cluster, 'delete', { topic: 'clicks' });
    expect((await cluster.stats()).value).toEqual([]);
  });
});
