/* eslint-disable no-restricted-imports */
export { createContainer, type Container } from '../application';
export { Unit, type UnitDecorator } from '../unit-qualifier';
export { token, type BeanType, type Token } from './bean-type';
export {
  Alternative,
  Disposes,
  Inject,
  Observes,
  PostConstruct,
  PreDestroy,
  Produces,
  Scoped,
} from './decorators';
export type { ContainerOptions } from './options';
export type { Scope } from './scope';
export { Conversation } from './conversation';
export { Events } from './events';
export type { EventPhase } from './declarations';
export { interceptorBinding, type Interceptor, type Invocation } from './interceptors';
export { ConversationNotFoundError, ScopeError } from './errors';
