import { hasSubscribers } from 'node:diagnostics_channel';
import { context, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { runInTransaction, Transactional } from 'typeorm-units';
import { traceTransactions } from 'typeorm-units/otel';
import { useNotes } from '../support/notes';
import { eventually, failureOf, gate } from '../support/timing';

const { open } = useNotes('postgres', 'sqlite');
const exporter = new InMemorySpanExporter();
const spanProcessors = [new SimpleSpanProcessor(exporter)];
const tracer = new BasicTracerProvider({ spanProcessors }).getTracer('test');
const spans = () => exporter.getFinishedSpans();
let stop;

beforeAll(() => void context.setGlobalContextManager(new AsyncLocalStorageContextManager()));
afterAll(() => context.disable());
beforeEach(() => {
  exporter.reset();
  stop = traceTransactions({ tracer });
});
afterEach(() => stop());

it('makes one span for a transaction, its joined calls and its attempts', async () => {
  const { b, add } = await open();
  let attempts = 0;
  const body = async () => {
    await runInTransaction(() => add('x').then(() => add('x', b)));
    if (++attempts < 3) throw Object.assign(new Error('conflict'), { code: '40001' });
    tracer.startSpan('child').end();
  };
  await runInTransaction(body, { name: 'Checkout.place', retry: { attempts: 3 } });
  const [child, span, ...others] = spans();
  expect([span.name, span.status.code, others]).toEqual([
    'Checkout.place',
    SpanStatusCode.UNSET,
    [],
  ]);
  expect(span.attributes).toEqual({
    'transaction.name': 'Checkout.place',
    'transaction.units': ['a', 'b'],
    'transaction.outcome': 'committed',
    'transaction.attempts': 3,
  });
  expect(child.parentSpanContext?.spanId).toBe(span.spanContext().spanId);
});

it('records why a transaction rolled back', async () => {
  const { add } = await open();
  await failureOf(runInTransaction(() => add('x').then(() => Promise.reject(new Error('boom')))));
  expect(spans()).toMatchObject([
    {
      attributes: { 'transaction.outcome': 'rolled-back' },
      status: { code: SpanStatusCode.ERROR, message: 'boom' },
    },
  ]);
});

it("follows a synchronous method's transaction, and a query runner's, to the end", async () => {
  const { units, add } = await open();
  class Service {
    @Transactional()
    start() {
      void add('x');
    }
  }
  new Service().start();
  const runner = units.dataSource('b').createQueryRunner();
  await runner.startTransaction();
  await runner.release();
  await eventually(() => expect(spans()).toHaveLength(2));
  const outcomes = spans().map(({ name, attributes }) => [name, attributes['transaction.outcome']]);
  expect(Object.fromEntries(outcomes)).toEqual({
    'Service.start': 'committed',
    'queryRunner.startTransaction': 'rolled-back',
  });
});

it('ends the open spans after it is stopped, and then listens no more', async () => {
  const proceed = gate();
  const running = runInTransaction(() => proceed, { name: 'open' });
  stop();
  await runInTransaction(() => {});
  proceed.open();
  await running;
  expect(spans().map(({ name }) => name)).toEqual(['open']);
  expect(hasSubscribers('typeorm-units:transaction:end')).toBe(false);
});
