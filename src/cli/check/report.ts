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
  renamedFields,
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
      const hint =
        unknownBeside.length > 0 ? ` Some had ${unknownBeside.join(', ')}, which the schema lacks.` : '';
      return `  No message${whose(route)} had the field ${field}.${hint}`;
    }),
    ...renamedFields.map(
      ({ field, to, count, route }) =>
        `  The field ${field}${whose(route)} may have been renamed: ${to}, which the schema lacks, ` +
        `came ${countOf(count, 'time')}, and never beside it.`,
    ),
    ...notes.map((note) => `  ${note}`),
  ];
}

function whose(route: string | undefined): string {
  return route === undefined ? '' : ` for @On ${route}`;
}

function describeGroup({ count, reason, dropped, first, example }: FailureGroup): string[] {
  return [
    `${count.toLocaleString('en-US').padStart(9)}  ${reason}${dropped ? ' (would be dropped)' : ''}`,
    `${INDENT}first: ${first}`,
    ...(example && example.reason !== reason ? [INDENT + example.reason] : []),
    ...(example ? [`${INDENT}${example.encoding === 'base64' ? '(base64) ' : ''}${example.body}`] : []),
  ];
}
