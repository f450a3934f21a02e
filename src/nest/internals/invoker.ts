import { types } from 'node:util';
import type { NestInterceptor, PipeTransform, Type } from '@nestjs/common';
import { type ContextId, ContextIdFactory, type NestContainer } from '@nestjs/core';
import { ExternalExceptionFilterContext } from '@nestjs/core/exceptions/external-exception-filter-context.js';
import { GuardsContextCreator } from '@nestjs/core/guards/guards-context-creator.js';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { Injector } from '@nestjs/core/injector/injector.js';
import { InterceptorsContextCreator } from '@nestjs/core/interceptors/interceptors-context-creator.js';
import { PipesContextCreator } from '@nestjs/core/pipes/pipes-context-creator.js';
import { invalidOption } from '../../errors.js';
import type { Route } from '../../reader/core/definition.js';
import { enhance } from '../enhancers/enhance.js';
import type { Parameter } from '../enhancers/parameter.js';
import { checkValidation } from '../enhancers/validation-pipes.js';
import { checkConstructor } from './class-metadata.js';
import { isShared, type Wrapper } from './container.js';
import {
  checkEnhancers,
  declaredMethod,
  FILTERS_KEY,
  hasEnhancers,
  type Instance,
} from './declared-enhancers.js';
import { hasParameterDecorators, parametersOf } from './parameters.js';

const CONTEXT_TYPE = 'nsq';

/** One of the module's interceptors: an instance, or a provider that is made anew for each message. */
export type ModuleInterceptor = { instance: NestInterceptor } | { wrapper: Wrapper };

/** A handler's method. */
export interface Target {
  container: NestContainer;
  wrapper: Wrapper;
  /** Of a provider that is made for each message, this is an object of its class that no constructor has run on. */
  instance: Instance;
  name: string | symbol;
}

export function invokerOf(target: Target, interceptors: ModuleInterceptor[]): Route['invoke'] {
  check(target);
  const { container, wrapper } = target;
  const instances = interceptors.flatMap((each) => ('instance' in each ? each.instance : []));
  if (isShared(wrapper) && instances.length === interceptors.length) return enhanced(target, instances);
  const injector = new Injector({
    preview: false,
    instanceDecorator: container.contextOptions?.instrument?.instanceDecorator,
  });
  const load = (each: Wrapper, contextId: ContextId): Promise<unknown> => {
    const host = each.host!;
    const collection = host.providers.get(each.token) === each ? host.providers : host.controllers;
    return injector.loadPerContext(each.instance, host, collection, contextId, each);
  };
  return async (payload, ctx) => {
    const contextId = ContextIdFactory.create();
    container.registerRequestProvider(ctx, contextId);
    const outer: NestInterceptor[] = [];
    for (const each of interceptors) {
      outer.push(
        'instance' in each ? each.instance : ((await load(each.wrapper, contextId)) as NestInterceptor),
      );
    }
    if (isShared(wrapper)) return enhanced(target, outer)(payload, ctx);
    const instance = (await load(wrapper, contextId)) as Instance;
    return enhanced({ ...target, instance }, outer, contextId)(payload, ctx);
  };
}

/** At the start, also for a provider that will only be made when a message comes. */
function check(target: Target): void {
  const { wrapper, instance, name } = target;
  const owner = instance.constructor as Type;
  const method = declaredMethod(instance, name);
  const where = `${owner.name}.${String(name)}`;
  checkConstructor(wrapper);
  if (types.isGeneratorFunction(method)) {
    throw invalidOption(`${where} is a generator, so a call would run none of its code. Remove the "*".`);
  }
  checkEnhancers(wrapper, owner, name, method);
  checkValidation(where, pipedParameters(target, STATIC_CONTEXT));
}

/** Each parameter goes through the pipes of the class and the method, and then its own. */
function pipedParameters({ container, wrapper, instance, name }: Target, contextId: ContextId): Parameter[] {
  const creator = new PipesContextCreator(container);
  const method = declaredMethod(instance, name);
  const shared = creator.create(instance, method, wrapper.host!.token, contextId, wrapper.id);
  return parametersOf(instance.constructor as Type, name).map((parameter) => {
    const own = creator.createConcreteContext<unknown[], PipeTransform[]>(
      parameter.pipes,
      contextId,
      wrapper.id,
    );
    return { ...parameter, pipes: [...shared, ...own] };
  });
}

/** The creators are given no application config, so global enhancers, which expect HTTP, are left out. */
function enhanced(target: Target, outer: NestInterceptor[], contextId = STATIC_CONTEXT): Route['invoke'] {
  const { container, wrapper, instance, name } = target;
  const method = declaredMethod(instance, name);
  const owner = instance.constructor as Type;
  const isDecorated = hasParameterDecorators(owner, name);
  // The method is looked up at each call, so that a test can spy on it.
  if (outer.length === 0 && !isDecorated && !hasEnhancers(method) && !hasEnhancers(owner)) {
    return (payload, ctx) => instance[name]!(payload, ctx);
  }

  const where = [
    instance,
    method as () => Promise<void>,
    wrapper.host!.token,
    contextId,
    wrapper.id,
  ] as const;
  const parameters = pipedParameters(target, contextId);
  const filters = [method, owner].some((each) => Reflect.hasMetadata(FILTERS_KEY, each))
    ? new ExternalExceptionFilterContext(container).create(...where)
    : undefined;
  return enhance((...args) => instance[name]!(...args), {
    guards: new GuardsContextCreator(container).create(...where),
    interceptors: [...outer, ...new InterceptorsContextCreator(container).create(...where)],
    parameters: isDecorated || parameters.some(({ pipes }) => pipes.length > 0) ? parameters : undefined,
    filter: filters && ((error, context): unknown => filters.invokeCustomFilters(error, context)),
    contextOf(payload, ctx) {
      const context = new ExecutionContextHost([payload, ctx], owner, method);
      context.setType(CONTEXT_TYPE);
      return context;
    },
  });
}
