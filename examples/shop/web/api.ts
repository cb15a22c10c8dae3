import express, { type ErrorRequestHandler, type Request } from 'express';
import type { Container } from 'typeorm-units';
import { Caller } from '../admin';
import { t } from '../language';
import { Catalogue, Parts, type PartFields } from '../parts';
import { idOf, text, wholeNumber } from './input';
import { HttpError, notFound, problemOf } from './problems';

/** Each request that may write runs in one transaction: see server.ts. */
export function api(app: Container): express.Router {
  const [parts, catalogue] = [app.get(Parts), app.get(Catalogue)];
  const router = express.Router().use(express.json(), (request, _, next) => {
    const token = /^Bearer +(.+)$/i.exec(request.get('authorization') ?? '')?.[1];
    Object.assign(app.get(Caller), { name: 'api', token });
    next();
  });

  router.get('/parts', async ({ query: { q, page = 0, size = 20 } }, response) => {
    const request = { page: wholeNumber(page, 'page'), size: wholeNumber(size, 'size') };
    response.json(await catalogue.search(text(q), request));
  });

  router.post('/parts', async (request, response) => {
    const { id } = await parts.save(fieldsOf(request));
    const part = await parts.getById(id);
    response.status(201).location(`/api/parts/${id}`).json(part);
  });

  router.get('/parts/:id', async (request, response) => {
    response.json(await parts.getById(idOf(request)));
  });

  router.put('/parts/:id', async (request, response) => {
    const fields = fieldsOf(request);
    const version = wholeNumber(request.body.version, 'version');
    response.json(await catalogue.update(idOf(request), version, fields));
  });

  router.delete('/parts/:id', async (request, response) => {
    await catalogue.remove(idOf(request));
    response.status(204).end();
  });

  return router.use(notFound).use(sendProblem);
}

/** Only these may be set from outside. One that is missing is `null`, for validation to refuse. */
function fieldsOf({ body }: Request): PartFields {
  if (!body) throw new HttpError(415, t('Send the part as application/json.'));
  const { sku = null, name = null, priceCents = null, stock = null } = body;
  return { sku, name, priceCents, stock };
}

const sendProblem: ErrorRequestHandler = (error, _request, response, _next) => {
  const problem = problemOf(error);
  if (problem.status === 401) response.set('www-authenticate', 'Bearer');
  response.status(problem.status).type('application/problem+json').json(problem);
};
