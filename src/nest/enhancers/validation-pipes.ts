// Nest's own validation pipes let everything through, in silence, unless they are told what to check.
import type { PipeTransform } from '@nestjs/common';
import { invalidOption } from '../../errors.js';
import type { Parameter } from './parameter.js';

/** By name, since Nest 11 lacks one of the classes, and a workspace may have two copies of the other. */
function isA(name: 'ValidationPipe' | 'StandardSchemaValidationPipe', pipe: object | null): boolean {
  return (
    pipe !== null &&
    (pipe.constructor?.name === name || isA(name, Object.getPrototypeOf(pipe) as object | null))
  );
}

export function isValidationPipe(pipe: PipeTransform): boolean {
  return isA('ValidationPipe', pipe) || isA('StandardSchemaValidationPipe', pipe);
}

export function checkValidation(owner: string, parameters: Parameter[]): void {
  for (const { index, metadata, pipes, read } of parameters) {
    if (metadata.schema && !pipes.some((pipe) => isA('StandardSchemaValidationPipe', pipe))) {
      throw invalidOption(
        `${owner} has a schema on parameter ${index + 1} that nothing would check, since global pipes don't run for ` +
          'messages. Put @UsePipes(StandardSchemaValidationPipe) on the method, or use @Validate(schema).',
      );
    }
    const { metatype } = metadata;
    // The pipe of a method is not meant for each field that the method picks from the payload.
    if (read && parameters.length > 1) continue;
    if ((metatype && metatype !== Array) || !pipes.some(usesDeclaredClass)) continue;
    const cause = metatype
      ? 'its parameter is an array. Use new ParseArrayPipe({ items: TheClass }).'
      : 'the class of its parameter is not known. Put @UsePipes on the method, and compile with ' +
        '"emitDecoratorMetadata": true; or give the pipe { expectedType: TheClass }.';
    throw invalidOption(`${owner} has a ValidationPipe that would check nothing, since ${cause}`);
  }
}

/** A pipe that is made for each message has no fields yet, so its options are unknown. */
function usesDeclaredClass(pipe: PipeTransform): boolean {
  return isA('ValidationPipe', pipe) && Object.keys(pipe).length > 0 && !Reflect.get(pipe, 'expectedType');
}
