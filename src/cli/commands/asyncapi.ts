import { writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { invalidOption } from '../../errors.js';
import { printable } from '../../formats/text.js';
import { describeService } from '../asyncapi/document.js';
import { findModule } from '../asyncapi/find-module.js';
import { outlineService } from '../asyncapi/outline.js';
import { createCommand, runCommand } from '../operating/command.js';
import { findProject, readManifest } from '../project.js';

export function run(args: string[]): Promise<number> {
  const command = createCommand(
    'asyncapi',
    "Write an AsyncAPI 3 document of a service's readers and typed topics, without starting it.",
  )
    .argument('[module]', "the root module's compiled file (default: dist/app.module.js)")
    .option('--export <name>', 'the root module, if the file exports several (default: AppModule)')
    .option('--output <file>', 'write here, and not to standard output');
  return runCommand(command, args, async () => {
    const flags = command.opts<{ export?: string; output?: string }>();
    const file = findModule(command.processedArgs[0] as string | undefined);
    const outline = await outlineService(file, flags.export);
    if (outline.readers.length + outline.topics.length === 0) {
      throw invalidOption(`${file} has no reader and no typed topic. Name the service's root module.`);
    }
    const project = findProject(dirname(file), 'package.json');
    const { name = basename(project), version = '0.0.0' } = readManifest(project);
    const warn = (line: string): void => console.error(printable(line));
    const document = describeService({ title: outline.name ?? name, version }, outline, warn);
    const text = `${JSON.stringify(document, null, 2)}\n`;
    if (flags.output === undefined) await new Promise((done) => process.stdout.write(text, done));
    else writeFileSync(flags.output, text);
    // Importing the service's files may have started timers.
    process.exit(0);
  });
}
