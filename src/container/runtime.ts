import type { Refuse } from '../base/checks';
import { ConfigurationError } from '../base/errors';
import type { Host } from '../transaction/host';
import { builtIn, type Bean } from './bean';
import { isBeanType, notAType, type BeanType } from './bean-type';
import { Contexts } from './contexts';
import { Conversation } from './conversation';
import { Dispatcher, Events } from './events';
import { Graph } from './graph';
import { Injector } from './injector';
import { readOptions, type ContainerOptions } from './options';
import type { Platform } from './platform';

/** The parts of one container, put together. Making it checks the graph and makes no bean. */
export class Runtime {
  readonly graph: Graph;
  readonly contexts: Contexts;
  readonly injector: Injector;

  constructor(
    options: ContainerOptions,
    platform: Platform,
    host: Pick<Host, 'waitTimeoutMs' | 'onError'>,
    refuse: Refuse,
  ) {
    const { beans, overrides, ...limits } = readOptions(options, refuse);
    this.contexts = new Contexts(host, limits);
    this.injector = new Injector(this.contexts, platform);
    this.graph = Graph.of(beans, overrides, {
      ...platform,
      builtIns: (produced) => [...platform.builtIns(produced), ...this.#builtIns(platform)],
    });
    for (const problem of this.graph.problems) refuse(problem);
  }

  get<T>(type: BeanType<T>, qualifier?: string): T {
    if (!isBeanType(type)) throw new ConfigurationError(`get(): the type ${notAType(type)}`);
    return this.injector.instanceOf(this.graph.require(type, qualifier, 'get()')) as T;
  }

  #builtIns({ enqueue }: Platform): Bean[] {
    const { contexts, injector } = this;
    const deliver = injector.call.bind(injector);
    return [
      builtIn(
        Events,
        () => new Dispatcher(this.graph.listeners, deliver, enqueue, contexts.report),
      ),
      builtIn(Conversation, () => contexts.request!.conversation(), { scope: 'request' }),
    ];
  }
}
