// The answer to "what is wrong, and why?".
import type { TopicStats } from '../stats.js';
import type { FleetOutbox } from '../fleet/outboxes.js';
import { problemOfAbsence, problemOfNoNode } from './absence-problems.js';
import { roughly, sentence } from '../phrases.js';
import { CAUSES, critical, PATIENCE_MS, type Problem, warning } from './causes.js';
import type { Channel } from './channels.js';
import { problemOfDisabledKeys, problemOfSharedLanes, unreadLanes } from './lane-problems.js';
import { problemOfChannel, problemOfReplays, problemOfTopic } from './queue-problems.js';
import { faultsOf, floodOf, slownessOf, stoppageOf } from './reader-problems.js';
import type { Finding, Point, Snapshot } from './snapshot.js';

export interface Evidence extends Omit<Snapshot, 'findings'> {
  /** Without dead topics, replay topics and lanes. */
  topicStats: TopicStats[];
  channelStats: Channel[];
  pointsOf: (id: string) => Point[];
}

type Add = (about: Finding['about'], name: string, waiting: number, problem?: Problem) => void;

/** The worst first. A channel gets one finding for what slows it, and one for each other fault of its reader. */
export function diagnose(evidence: Evidence): Finding[] {
  const findings: Finding[] = [];
  const add: Add = (about, name, waiting, problem) => {
    if (problem) findings.push({ about, name, waiting, ...CAUSES[problem.cause], ...problem });
  };
  checkServers(evidence, add);
  checkOutboxes(evidence.fleet?.outboxes ?? [], add);
  for (const topic of evidence.topicStats) add('topic', topic.topic_name, topic.depth, problemOfTopic(topic));
  checkChannels(evidence, add);
  for (const { id, dead } of evidence.dead) {
    if (dead > 0) add('dead', id, dead, warning('deadLetters', 'They wait to be replayed or purged.'));
  }

  const rank = ({ severity, about }: Finding): number =>
    (severity === 'critical' ? 0 : 2) + (about === 'node' || about === 'system' ? 0 : 1);
  const shown = evidence.fleet?.filling ? whileRedisFills(findings, evidence.fleet.slowMs) : findings;
  return shown.sort((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name));
}

function checkServers({ nodes, lookupds, fleet }: Evidence, add: Add): void {
  const lookupdsDown = lookupds.filter(({ trouble }) => trouble);
  for (const { address, trouble, unlisted } of nodes) {
    if (trouble) add('node', address, 0, critical('nodeDown', `This nsqd ${trouble}.`));
    else if (unlisted && lookupdsDown.length === 0) {
      const why = 'This nsqd answers, but no nsqlookupd lists it, so new instances will not find it.';
      add('node', address, 0, warning('unlisted', why));
    }
  }
  const severity = lookupdsDown.length === lookupds.length ? critical : warning;
  for (const { address, trouble } of lookupdsDown) {
    add('system', address, 0, severity('lookupDown', `This nsqlookupd ${trouble}.`));
  }
  if (fleet?.trouble) {
    add('system', 'Redis', 0, critical('redisDown', `${fleet.trouble} Readers can't be seen or switched.`));
  }
}

function checkOutboxes(outboxes: FleetOutbox[], add: Add): void {
  for (const { service, due, oldestMs, refused, refusal = '', problems } of outboxes) {
    const name = `${service} outbox`;
    if (oldestMs >= PATIENCE_MS) {
      add(
        'system',
        name,
        due,
        critical('outboxBehind', `Its oldest row has been due for ${roughly(oldestMs)}.`),
      );
    }
    if (refused > 0) {
      add(
        'system',
        name,
        refused,
        warning('outboxRefused', `The rows stay, and are tried again. ${refusal}`.trim()),
      );
    }
    if (problems.length > 0)
      add('system', name, due, warning('outboxProblem', problems.map(sentence).join(' ')));
  }
}

function checkChannels(evidence: Evidence, add: Add): void {
  const { fleet } = evidence;
  const readers = new Map(fleet?.readers.map((reader) => [reader.id, reader]));
  const rows = new Map(evidence.channels.map((row) => [row.id, row]));
  const withoutConsumer = new Set<string>();
  for (const channel of evidence.channelStats) {
    const { id } = channel;
    const row = rows.get(id)!;
    const toggle = fleet?.toggles.find(({ name }) => name === id);
    const points = evidence.pointsOf(id);
    const reader = readers.get(id);
    const unread = unreadLanes(channel, reader, fleet);
    const setAside = row.disabledDepth + (unread?.messages ?? 0);
    const problem = problemOfChannel({ channel, row, points, reader, toggle, fleet, setAside });
    if (problem?.cause === 'noConsumer') withoutConsumer.add(id);
    add('channel', id, row.depth, problem);
    if (unread) add('channel', id, unread.messages, unread.problem);
    const replaying = evidence.dead.find((dead) => dead.id === id)?.replaying ?? 0;
    add('dead', id, replaying, problemOfReplays(channel, replaying));
  }
  for (const [id, reader] of readers) {
    if (!rows.has(id)) {
      add(
        'channel',
        id,
        0,
        stoppageOf(reader) ??
          floodOf(reader) ??
          problemOfNoNode(reader, evidence.nodes) ??
          slownessOf(reader),
      );
    }
    for (const fault of faultsOf(reader)) add('channel', id, 0, fault);
    add('channel', id, rows.get(id)?.disabledDepth ?? 0, problemOfDisabledKeys(reader));
    add('channel', id, 0, problemOfSharedLanes(reader));
  }
  for (const reader of fleet?.absent ?? []) {
    if (withoutConsumer.has(reader.id)) continue;
    add('channel', reader.id, 0, problemOfAbsence(reader, rows.get(reader.id), fleet?.toggles ?? []));
  }
}

/** After an outage of Redis every report is old, which says nothing about the instances. */
function whileRedisFills(findings: Finding[], slowMs: number | undefined): Finding[] {
  const unheard = findings.filter(({ cause }) => cause === 'silent' || cause === 'noInstance');
  if (unheard.length === 0) return findings;
  const count = new Set(unheard.map(({ name }) => name)).size;
  const slow = slowMs ? ` Redis is slow: reading it took ${roughly(slowMs)}.` : '';
  const problem = warning(
    'redisBack',
    `${count === 1 ? '1 reader has' : `${count} readers have`} yet to report again.${slow}`,
  );
  return [
    { about: 'system', name: 'Redis', waiting: 0, ...problem, ...CAUSES.redisBack },
    ...findings.filter((finding) => !unheard.includes(finding)),
  ];
}
