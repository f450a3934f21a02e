// Compares nsqd's subscribers with the instances' reports. nsqd sees every instance that can take a message, whether or not Redis does.
import type { Instance } from './instances.js';

/** A connection that is subscribed to a reader's channel. */
export interface Subscriber {
  reader: string;
  /** The nsqd that it is connected to. */
  node: string;
  hostname: string;
  userAgent: string;
  remoteAddress: string;
}

export interface SubscriberList {
  subscribers: Subscriber[];
  /** How many nodes answered. */
  answered: number;
  /** Whether the operator said where NSQ is. If not, it was looked for beside the instances' connections. */
  named: boolean;
  /** What didn't answer, a phrase each. */
  failures: string[];
  /** Those of the given TCP addresses whose node didn't answer. */
  unseen: string[];
}

/** Asks nsqd who reads those channels. `connections` are the TCP addresses that instances report. Never rejects. */
export type AskSubscribers = (readers: string[], connections: string[]) => Promise<SubscriberList>;

export interface Comparison {
  /** Ids of silent instances that have no connection left. */
  gone: string[];
  waitingFor: string[];
  warnings: string[];
}

const NAME_NSQ = 'Pass --lookupd-http-address or --nsqd-http-address';

export function connectionsOf(instance: Instance, readers: string[]): string[] {
  return instance.readers.flatMap(({ id, connections }) => (readers.includes(id) ? connections : []));
}

/** `silent` are the instances that have not confirmed, and `others` all the rest. */
export function compareWithReports(
  listed: SubscriberList,
  readers: string[],
  silent: Instance[],
  others: Instance[],
): Comparison {
  const { answered, named, failures, unseen } = listed;
  const unknown = unexplained(listed.subscribers, silent, others);
  const result: Comparison = { gone: [], waitingFor: [], warnings: [] };
  const whyUnseen = `${failures.join('; ') || (named ? 'nsqlookupd lists none' : 'its address is not known')}${named ? '' : `. ${NAME_NSQ}`}`;

  for (const instance of silent) {
    const { id, hostname } = instance;
    // Its options may give nsqd any hostname and user agent, so any unknown subscriber could be it.
    const own = unknown.find((subscriber) => subscriber.hostname === hostname) ?? unknown[0];
    const missed = connectionsOf(instance, readers).some((address) => unseen.includes(address));
    if (own) result.waitingFor.push(`${id} is silent, and ${own.node} still has ${describe(own)}`);
    else if (missed || answered === 0 || (named && failures.length > 0))
      result.waitingFor.push(`${id} is silent, and nsqd can't be asked whether it is gone: ${whyUnseen}`);
    else result.gone.push(id);
  }
  for (const subscriber of unknown) {
    if (silent.some(({ hostname }) => hostname === subscriber.hostname)) continue;
    const seen = `${subscriber.node} has ${describe(subscriber)}`;
    if (isOurs(subscriber)) result.waitingFor.push(`${seen}, and no instance in Redis accounts for it`);
    else if (silent.length === 0)
      result.warnings.push(
        `${seen}. It is another program (${subscriber.userAgent}), which no toggle stops.`,
      );
  }
  if (silent.length > 0 || readers.length === 0 || (answered > 0 && failures.length === 0)) return result;
  const caveat = `an instance that doesn't report to Redis can't be ruled out, since nsqd can't be asked: ${whyUnseen}`;
  if (named && answered === 0) result.waitingFor.push(caveat);
  else result.warnings.push(`${caveat}.`);
  return result;
}

/** nsqd knows no instance's id, so each instance accounts for as many of its host's connections as it reports. */
function unexplained(subscribers: Subscriber[], silent: Instance[], others: Instance[]): Subscriber[] {
  const left = new Set([...subscribers].sort((a, b) => Number(isOurs(b)) - Number(isOurs(a))));
  const account = (reader: string, hostname: string, count: number): number => {
    // With a silent instance on the same host, match one connection per node, or its connections could be taken too.
    const oneEach = silent.some((instance) => instance.hostname === hostname);
    const nodes: string[] = [];
    for (const each of left) {
      if (nodes.length === count || each.reader !== reader || each.hostname !== hostname) continue;
      if (!(oneEach && nodes.includes(each.node)) && left.delete(each)) nodes.push(each.node);
    }
    return nodes.length;
  };
  const unfound = others
    .flatMap(({ hostname, readers }) => readers.map(({ id, connections }) => ({ id, hostname, connections })))
    .filter(
      ({ id, hostname, connections }) =>
        connections.length > 0 && account(id, hostname, connections.length) === 0,
    );

  // The `hostname` option gives nsqd another name than Redis has.
  const hosts = new Set([...silent, ...others].map(({ hostname }) => hostname));
  for (const { id, connections } of unfound) {
    const renamed = [...left].find(
      ({ reader, hostname, node }) => reader === id && !hosts.has(hostname) && connections.includes(node),
    );
    if (renamed) account(id, renamed.hostname, connections.length);
  }
  return [...left];
}

function isOurs({ userAgent }: Subscriber): boolean {
  return userAgent.startsWith('queuereader/');
}

function describe({ reader, hostname, remoteAddress }: Subscriber): string {
  return `a connection to ${reader} from ${hostname} (${remoteAddress})`;
}
