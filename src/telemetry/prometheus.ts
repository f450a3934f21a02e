import type { Registry } from 'prom-client';
import { BUCKETS_MS, type Series } from './series.js';

let processMetrics: Promise<Registry> | undefined;

/** Prometheus's text format: the series, then Node's standard process metrics. */
export async function renderPrometheus(all: Iterable<Series>): Promise<string> {
  const families = new Map<string, string[]>();
  for (const series of all) {
    const { family, help } = series.identity;
    const type = series.kind === 'timer' ? 'histogram' : series.kind;
    if (!families.has(family)) families.set(family, [`# HELP ${family} ${help}`, `# TYPE ${family} ${type}`]);
    families.get(family)!.push(...linesOf(series));
  }
  // Its collectors cannot be stopped, so a process gets one set, and only if it is scraped.
  processMetrics ??= import('prom-client').then(({ Registry, collectDefaultMetrics }) => {
    const register = new Registry();
    collectDefaultMetrics({ register });
    return register;
  });
  return [...[...families.values()].flat(), await (await processMetrics).metrics()].join('\n');
}

function linesOf(series: Series): string[] {
  const { family, tags } = series.identity;
  const labels = Object.entries(tags).map(([name, value]) => `${name}="${value.replace(/[\\"]/g, '\\$&')}"`);
  const line = (suffix: string, value: number, ...more: string[]) =>
    `${family}${suffix}{${[...labels, ...more].join(',')}} ${value}`;
  if (series.kind !== 'timer') return [line('', series.value)];
  let count = 0;
  const buckets = [...BUCKETS_MS.map((ms) => ms / 1000), '+Inf'].map((bound, index) =>
    line('_bucket', (count += series.counts[index]!), `le="${bound}"`),
  );
  return [...buckets, line('_sum', series.sumMs / 1000), line('_count', count)];
}
