// Real daemons in processes of their own: the bundled ones, or the binaries in NSQD_BIN and NSQLOOKUPD_BIN.
import { freePort, launch, launchCli, tempFolder } from './processes.js';

async function daemon(name, binary, flags) {
  const [tcp, http] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const args = [`--tcp-address=${tcp}`, `--http-address=${http}`, '--broadcast-address=127.0.0.1', ...flags];
  const self = {
    tcp,
    http,
    process: undefined,
    /** Starts it again after `stop`, on the same ports and folder. */
    async start(...moreFlags) {
      const all = [...args, ...moreFlags];
      self.process = binary ? launch(binary, all) : launchCli([name, ...all]);
      await self.process.waitFor(/TCP: listening on/);
      await self.process.waitFor(/HTTP: listening on/);
      return self;
    },
    stop: (signal) => self.process.stop(signal),
    get: async (path) => (await fetch(`http://${http}${path}`, { headers: { connection: 'close' } })).json(),
    async post(path, body) {
      const options = { method: 'POST', body, headers: { connection: 'close' } };
      const response = await fetch(`http://${http}${path}`, options);
      const text = await response.text();
      if (!response.ok) throw new Error(`POST ${path}: ${response.status} ${text}`);
      return text;
    },
  };
  return self.start();
}

export function spawnNsqlookupd(flags = [], { binary = process.env.NSQLOOKUPD_BIN } = {}) {
  return daemon('nsqlookupd', binary, flags);
}

/** Pass `binary: ''` for the bundled nsqd whatever the environment says. */
export async function spawnNsqd(flags = [], { binary = process.env.NSQD_BIN, dataPath = tempFolder() } = {}) {
  const nsqd = await daemon('nsqd', binary, [
    `--data-path=${dataPath}`,
    '--https-address=127.0.0.1:0',
    ...flags,
  ]);
  const query = (topic, channel) => new URLSearchParams(channel ? { topic, channel } : { topic });
  const topicStats = async (topic) => (await nsqd.get(`/stats?format=json&${query(topic)}`)).topics?.[0];
  return Object.assign(nsqd, {
    dataPath,
    /** Bytes and strings go as they are, the rest as JSON. */
    publish(topic, ...bodies) {
      const int32 = (value) => Buffer.from([value >>> 24, value >>> 16, value >>> 8, value]);
      const parts = bodies.flatMap((body) => {
        const bytes = Buffer.from(
          typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body),
        );
        return [int32(bytes.length), bytes];
      });
      return nsqd.post(`/mpub?binary=true&${query(topic)}`, Buffer.concat([int32(bodies.length), ...parts]));
    },
    async create(topic, ...channels) {
      await nsqd.post(`/topic/create?${query(topic)}`);
      for (const channel of channels) await nsqd.post(`/channel/create?${query(topic, channel)}`);
    },
    topicStats,
    channelStats: async (topic, channel) =>
      (await topicStats(topic))?.channels.find((stats) => stats.channel_name === channel),
  });
}
