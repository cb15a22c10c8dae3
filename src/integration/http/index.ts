export { expressScope } from './express';
export { fastifyScope } from './fastify';
export { httpScope } from './node';
export type { RequestScopeOptions, RequestTransactionOptions } from './options';
export { endSession } from './session';
export { httpStatusOf } from './status';
