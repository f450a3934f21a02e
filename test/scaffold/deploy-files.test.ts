import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { expect, test } from 'vitest';
import { render } from '../../src/cli/scaffold/templates.js';
import { LANE_CHANNEL, laneTopic } from '../../src/formats/lane.js';
import { CAUSES, CRITICAL_SHARE, FAILING_SHARE, PATIENCE_MS } from '../../src/operations/diagnosis/causes.js';
import { relayMetrics } from '../../src/postgres/relay/metrics.js';
import { ROOT, tempFolder } from '../support/processes.js';
import { openTelemetry } from '../telemetry/support.js';

const MINUTES = 70;
/** Each incident starts after this many quiet minutes. */
const CALM = 1;

const files = (names) =>
  render('service/deploy', '', {
    name: 'web',
    topic: 'clicks',
    channel: 'count',
    stem: 'clicks.count',
    ...names,
  });
const { rules } = load(files().get('alerts.yml')).groups[0];

function promtool(args, contents) {
  const cwd = tempFolder();
  for (const [name, text] of Object.entries(contents)) writeFileSync(join(cwd, name), text);
  const { status, stdout, stderr } = spawnSync('promtool', args, { cwd, encoding: 'utf8' });
  expect(status, stdout + stderr).toBe(0);
}

/** The real metrics of a reader that gets 1,000 messages a minute, as promtool's input. */
async function scrape(incident, minutes) {
  const { telemetry, reader } = await openTelemetry();
  const series = new Map();
  const relay = incident.outbox && relayMetrics(telemetry);
  for (let minute = 0; minute <= minutes; minute++) {
    const {
      counts = {},
      lagMs = 10,
      toggleAgeMs = 0,
      disabledBy = [],
      outbox,
      ...status
    } = minute > CALM ? incident : {};
    const { deadLettered = 0, dropped = 0, failed = 0, requeued = failed } = counts;
    const finished = 1000 - deadLettered - dropped - requeued;
    for (const [name, count] of Object.entries({ ...counts, finished, requeued }))
      reader.counts[name] += count;
    Object.assign(reader, { connections: ['a', 'b'], ...status });
    Object.assign(reader.toggle, { disabledBy, readAt: Date.now() - toggleAgeMs });
    telemetry.lagTimer(reader.id).record(lagMs);
    if (relay) for (const [name, value] of Object.entries({ up: 1, ...outbox })) relay[name].value = value;
    for (const [, name, value] of (await telemetry.prometheus()).matchAll(/^(queuereader_\S+) (\S+)$/gm)) {
      series.set(name, `${series.get(name) ?? ''} ${value}`.trim());
    }
  }
  return [...series].map(([series, values]) => ({ series, values }));
}

test('each alert fires for its incident alone, at the threshold of the diagnosis', async () => {
  const around = (name, share, by) => ({ counts: { [name]: share * 1000 + by } });
  const incidents = [
    [{}, []],
    [{ holds: [{ by: 'rateLimit' }], stuck: 9, lagMs: PATIENCE_MS - 1 }, []],
    [around('deadLettered', CRITICAL_SHARE.deadLettered, 1), ['deadLettering', 'deadLetters']],
    [around('deadLettered', CRITICAL_SHARE.deadLettered, -1), ['deadLetters']],
    [around('dropped', CRITICAL_SHARE.dropped, 1), ['dropping']],
    [around('dropped', CRITICAL_SHARE.dropped, -1), []],
    [around('failed', FAILING_SHARE, 1), ['failing']],
    [around('failed', FAILING_SHARE, -1), []],
    [{ counts: { failed: 200, deadLettered: 200, requeued: 0 } }, ['deadLettering', 'deadLetters']],
    [{ counts: { failed: 100, timedOut: FAILING_SHARE * 1000 + 1 } }, ['timingOut']],
    [{ counts: { failed: 100, timedOut: FAILING_SHARE * 1000 - 1 } }, ['failing']],
    [{ holds: [{ by: 'backoff' }] }, ['backingOff']],
    [{ holds: [{ by: 'breaker' }] }, ['breakerOpen']],
    [{ holds: [{ by: 'slowDown' }] }, ['slowedDown']],
    [{ holds: [{ by: 'throttle' }] }, []],
    [{ holds: [{ by: 'throttle' }] }, ['throttled'], MINUTES],
    [{ holds: [{ by: 'postponed' }] }, ['flooded']],
    [{ holds: [{ by: 'disabledKey' }] }, []],
    [{ holds: [{ by: 'disabledKey' }] }, ['keyDisabled'], MINUTES],
    [{ stuck: 10 }, ['handlersHang']],
    [{ lagMs: PATIENCE_MS + 1 }, ['behind']],
    [{ disabledBy: ['key'] }, []],
    [{ disabledBy: ['key'] }, ['disabled'], MINUTES],
    [{ problems: ['refused'] }, ['problem']],
    [{ connections: ['a'] }, ['nodeDown']],
    [{ connections: ['a'] }, [], MINUTES],
    [{ connections: [], reachable: false }, ['nodeDown', 'unreachable']],
    [{ toggleAgeMs: 45_000 }, ['redisDown']],
    [{ outbox: { due: 500, oldest: PATIENCE_MS / 1000 - 1 } }, []],
    [{ outbox: { due: 1, oldest: PATIENCE_MS / 1000 } }, ['outboxBehind']],
    [{ outbox: { refused: 1 } }, ['outboxRefused']],
    [{ outbox: { up: 0 } }, ['outboxProblem']],
    [{}, ['noConsumer'], MINUTES + 10],
  ];
  const tests = [];
  for (const [incident, causes, minute = 11] of incidents) {
    const expr = 'count by (cause) (ALERTS{alertstate="firing"})';
    const exp_samples = causes.map((cause) => ({ labels: `{cause="${cause}"}`, value: 1 }));
    tests.push({
      name: JSON.stringify(incident),
      interval: '1m',
      input_series: await scrape(incident, Math.min(minute, MINUTES)),
      promql_expr_test: [{ expr, eval_time: `${minute}m`, exp_samples }],
    });
  }
  const { labels, annotations } = rules[0];
  tests[2].alert_rule_test = [
    {
      alertname: 'QueueReaderDeadLettering',
      eval_time: '11m',
      exp_alerts: [
        {
          exp_labels: { ...labels, service: 'web', topic: 'clicks', channel: 'count' },
          exp_annotations: { ...annotations, summary: 'clicks/count dead-letters 5.1% of its messages.' },
        },
      ],
    },
  ];
  expect(new Set(incidents.flatMap(([, causes]) => causes))).toEqual(
    new Set(rules.map(({ labels }) => labels.cause)),
  );
  promtool(['test', 'rules', 'test.yml'], {
    'alerts.yml': files().get('alerts.yml'),
    'test.yml': JSON.stringify({ rule_files: ['alerts.yml'], tests }),
  });
});

test("each finding is in its section of the runbook, and each alert links to its finding's", () => {
  const sections = readFileSync(join(ROOT, 'docs/runbook.md'), 'utf8').split('\n## ');
  for (const { title, runbook } of Object.values(CAUSES)) {
    expect(
      sections.find((section) => section.startsWith(`${runbook}\n`))?.replaceAll('\n', ' '),
      title,
    ).toContain(title);
  }
  for (const { labels, annotations } of rules) {
    const anchor = CAUSES[labels.cause].runbook.toLowerCase().replaceAll(' ', '-');
    expect(annotations.runbook_url).toBe(`node_modules/queuereader/docs/runbook.md#${anchor}`);
  }
});

test("each of the Grafana dashboard's queries is PromQL, and names only metrics that a service exports", async () => {
  const { telemetry, reader } = await openTelemetry();
  for (const timer of [telemetry.lagTimer(reader.id), telemetry.handlerTimer(reader.id)]) timer.record(1);
  const exported = (await telemetry.prometheus()).match(/^queuereader_\w+/gm);
  const dashboard = files().get('grafana-dashboard.json');
  expect(dashboard.match(/\w+(?=\{service=)/g).filter((name) => !exported.includes(name))).toEqual([]);

  const queries = JSON.parse(dashboard).panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
  const records = queries.map((query, index) => ({
    record: `q${index}`,
    expr: query.replaceAll('$__rate_interval', '1m'),
  }));
  promtool(['check', 'rules', 'rules.yml'], {
    'rules.yml': JSON.stringify({ groups: [{ name: 'g', rules: records }] }),
  });
});

test('the ScaledObject keeps names as strings, as KEDA requires, and counts the lanes', () => {
  const { metadata, spec } = load(
    files({ name: '007', topic: 'true', channel: '1e3' }).get('scaled-object.yml'),
  );
  expect([metadata.name, spec.scaleTargetRef.name]).toEqual(['007', '007']);
  expect(spec.triggers).toEqual([
    {
      type: 'nsq',
      metadata: {
        nsqLookupdHTTPAddresses: expect.any(String),
        topic: 'true',
        channel: '1e3',
        depthThreshold: '1000',
      },
    },
    ...Array.from({ length: 8 }, (_, lane) => ({
      type: 'nsq',
      metadata: {
        ...spec.triggers[0].metadata,
        topic: laneTopic('clicks', 'count', lane),
        channel: LANE_CHANNEL,
      },
    })),
  ]);
});
