import { countOf } from '../operating/archive-flags.js';
import type { FailureGroup, ReaderResult } from './reader-check.js';

const INDENT = ' '.repeat(11);

/** The lines about one reader. */
export function describeResult({
  reader,
  checked,
  failed,
  failures,
  missingFields,
  notes,
}: ReaderResult): string[] {
  if (checked === 0) return [`${reader}: no message to check.`];
  const all = countOf(checked, 'message');
  return [
    failed === 0
      ? `${reader}: ${all} passed.`
      : `${reader}: ${failed.toLocaleString('en-US')} of ${all} failed.`,
    ...failures.flatMap(describeGroup),
    ...missingFields.map(({ field, route, unknownBeside }) => {
      const whose = route === undefined ? '' : ` for @On ${route}`;
      const hint =
        unknownBeside.length > 0 ? ` Some had ${unknownBeside.join(', ')}, which the schema lacks.` : '';
      return `  No message${whose} had the field ${field}.${hint}`;
    }),
    ...notes.map((note) => `  ${note}`),
  ];
}

function describeGroup({ count, reason, dropped, first, example }: FailureGroup): string[] {
  return [
    `${count.toLocaleString('en-US').padStart(9)}  ${reason}${dropped ? ' (would be dropped)' : ''}`,
    `${INDENT}first: ${first}`,
    ...(example && example.reason !== reason ? [INDENT + example.reason] : []),
    ...(example ? [`${INDENT}${example.encoding === 'base64' ? '(base64) ' : ''}${example.body}`] : []),
  ];
}
