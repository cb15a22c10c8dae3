import { SKU } from '../parts';

const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });
const json = (schema: object) => ({ content: { 'application/json': { schema } } });
const integer = (minimum: number, maximum?: number) => ({ type: 'integer', minimum, maximum });
const object = (properties: object, required = Object.keys(properties)) => {
  return { type: 'object', properties, required };
};
const problem = (description: string) => {
  return { description, content: { 'application/problem+json': { schema: ref('Problem') } } };
};

const fields = {
  sku: { type: 'string', pattern: SKU.source },
  name: { type: 'string', minLength: 1, maxLength: 80 },
  priceCents: integer(1, 1_000_000),
  stock: integer(0, 1_000_000),
};
const version = integer(1);
const part = { description: 'The part', ...json(ref('Part')) };
const [invalid, missing] = [problem('The request is not valid'), problem('There is no such part')];

export const openapi = {
  openapi: '3.1.0',
  info: { title: 'Parts of the example shop', version: '1.0.0' },
  paths: {
    '/api/parts': {
      get: {
        operationId: 'listParts',
        summary: 'A page of the parts whose name contains q, by name',
        parameters: [
          { name: 'q', in: 'query', schema: { type: 'string' } },
          { name: 'page', in: 'query', schema: { ...integer(0), default: 0 } },
          { name: 'size', in: 'query', schema: { ...integer(1, 1000), default: 20 } },
        ],
        responses: { 200: { description: 'The page', ...json(ref('Page')) }, 400: invalid },
      },
      post: {
        operationId: 'createPart',
        summary: 'Add a part',
        requestBody: { required: true, ...json(object(fields)) },
        responses: { 201: part, 400: invalid, 409: problem('The SKU is taken') },
      },
    },
    '/api/parts/{id}': {
      parameters: [{ name: 'id', in: 'path', required: true, schema: integer(1) }],
      get: { operationId: 'getPart', summary: 'One part', responses: { 200: part, 404: missing } },
      put: {
        operationId: 'updatePart',
        summary: 'Replace a part, if it is still at the given version',
        requestBody: { required: true, ...json(object({ ...fields, version })) },
        responses: {
          200: part,
          400: invalid,
          404: missing,
          409: problem('The version is stale, or the SKU is taken'),
        },
      },
      delete: {
        operationId: 'deletePart',
        summary: 'Delete a part',
        security: [{ admin: [] }],
        responses: {
          204: { description: 'Deleted' },
          401: problem('The token is missing or wrong'),
          404: missing,
        },
      },
    },
  },
  components: {
    securitySchemes: { admin: { type: 'http', scheme: 'bearer', description: 'ADMIN_TOKEN' } },
    schemas: {
      Part: object({
        id: integer(1),
        ...fields,
        version,
        modifiedBy: { type: ['string', 'null'] },
      }),
      Page: object({
        items: { type: 'array', items: ref('Part') },
        total: integer(0),
        page: integer(0),
        size: integer(1),
      }),
      Problem: object(
        {
          status: integer(400, 599),
          detail: { type: 'string' },
          errors: { type: 'object', additionalProperties: { type: 'string' } },
        },
        ['status', 'detail'],
      ),
    },
  },
};
