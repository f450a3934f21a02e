import { Argument } from 'commander';
import { SCHEMA_SQL, TABLES_VERSION } from '../../postgres/schema.js';
import { createCommand, runCommand } from '../operating/command.js';

export function run(args: string[]): Promise<number> {
  const command = createCommand(
    'outbox',
    'Print the SQL that makes the tables of the outbox and the inbox, for a service with migrate: false.',
  ).addArgument(new Argument('<what>', 'what to print').choices(['schema']));
  return runCommand(command, args, () => {
    const heading = `-- The outbox and the inbox of queuereader, version ${TABLES_VERSION}. Run it in one transaction.`;
    console.log(`${heading}\n${SCHEMA_SQL.trimEnd()}`);
    return Promise.resolve(0);
  });
}
