// The grants file, and who in it a request is.
import { createHash, timingSafeEqual } from 'node:crypto';
import { BlockList, isIP } from 'node:net';
import { z } from 'zod';
import { checkOptions } from '../../check-options.js';
import { invalidOption } from '../../errors.js';
import { readTomlFile } from '../daemon/files.js';

const PATTERN = '[\\w.#*-]{1,128}';
const STAR = '* stands for any characters';

const topicPattern = z
  .string()
  .regex(new RegExp(`^${PATTERN}$`), `which is not a topic. Write its name; ${STAR}.`);
const channelPattern = z
  .string()
  .regex(new RegExp(`^${PATTERN}/${PATTERN}$`), `which is not a channel. Write topic/channel; ${STAR}.`);
const network = z.union(
  [z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()],
  'which is not an IP address or a range such as 10.0.0.0/8.',
);

const clientSchema = z.strictObject({
  identity: z.string().min(1),
  identity_url: z.string().default(''),
  secret: z.string().min(1).optional(),
  secret_sha256: z
    .string()
    .regex(/^[\da-f]{64}$/i, 'which is not 64 hexadecimal digits.')
    .optional(),
  publish: z.array(topicPattern).default([]),
  subscribe: z.array(channelPattern).default([]),
  require_tls: z.boolean().default(false),
  common_name: z.string().min(1).optional(),
  remote_ips: z.array(network).optional(),
});
const fileSchema = z.strictObject({
  client: z.array(clientSchema, 'which is not a list. Start each client with [[client]].').default([]),
});

export type Client = z.output<typeof clientSchema> & { digest: Buffer };

/** What nsqd says of the connection that sent AUTH. */
export interface Caller {
  secret: string;
  tls: boolean;
  commonName: string;
  remoteIp: string;
}

export async function readClients(path: string): Promise<Client[]> {
  const file = checkOptions(`${path}:`, fileSchema, await readTomlFile(path, 'the grants file'));
  const owners = new Map<string, string>();
  return file.client.map((client) => {
    const { identity, secret, secret_sha256: hash } = client;
    if (!secret === !hash) throw invalidOption(`${path}: give "${identity}" either secret or secret_sha256.`);
    const hex = hash?.toLowerCase() ?? sha256(secret ?? '').toString('hex');
    const owner = owners.get(hex);
    if (owner)
      throw invalidOption(`${path}: "${owner}" and "${identity}" have the same secret. Give each its own.`);
    owners.set(hex, identity);
    return { ...client, digest: Buffer.from(hex, 'hex') };
  });
}

/** Every digest is compared, so the time taken says nothing of a secret or of its place in the file. */
export function findClient(clients: Client[], secret: string): Client | undefined {
  const digest = sha256(secret);
  const [client] = clients.filter((candidate) => timingSafeEqual(candidate.digest, digest));
  return secret === '' ? undefined : client;
}

/** Why a caller who knows this client's secret is refused, if it is. */
export function objection(client: Client, caller: Caller): string | undefined {
  if ((client.require_tls || client.common_name) && !caller.tls) return 'it has no TLS';
  if (client.common_name && client.common_name !== caller.commonName) return "its certificate's name differs";
  if (client.remote_ips && !isWithin(caller.remoteIp, client.remote_ips)) return 'its address is not listed';
  return undefined;
}

/** As nsqd takes them. It searches with a pattern, so each is anchored; a publish has the channel "". */
export function authorizationsOf(
  client: Client,
): { topic: string; channels: string[]; permissions: string[] }[] {
  const anchored = (pattern: string): string => `^${pattern.replaceAll('.', '\\.').replace(/\*+/g, '.*')}$`;
  return [
    ...client.publish.map((topic) => ({
      topic: anchored(topic),
      channels: ['.*'],
      permissions: ['publish'],
    })),
    ...client.subscribe.map((pattern) => {
      const [topic = '', channel = ''] = pattern.split('/');
      return { topic: anchored(topic), channels: [anchored(channel)], permissions: ['subscribe'] };
    }),
  ];
}

function isWithin(ip: string, networks: string[]): boolean {
  const family = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const [address = '', bits] of networks.map((entry) => entry.split('/'))) {
    if (bits === undefined) list.addAddress(address, family(address));
    else list.addSubnet(address, Number(bits), family(address));
  }
  return isIP(ip) !== 0 && list.check(ip, family(ip));
}

function sha256(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
