import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { context, SpanStatusCode, trace, type Span, type Tracer } from '@opentelemetry/api';
import { messageOf } from '../../base/errors';
import { END_CHANNEL, START_CHANNEL, type TransactionEvent } from '../../transaction/trace';

/**
 * Makes a span for each transaction, which is the active span while that runs. Gives a function
 * that stops this.
 */
export function traceTransactions(options: { readonly tracer?: Tracer } = {}): () => void {
  const { tracer = trace.getTracer('typeorm-units') } = options;
  const spans = new Map<unknown, Span>();
  let isStopped = false;

  const onStart = (message: unknown): void => {
    const event = message as TransactionEvent;
    const span = tracer.startSpan(event.name);
    spans.set(event, span);
    event.wrappers.push((run) => context.with(trace.setSpan(context.active(), span), run));
  };
  const onEnd = (message: unknown): void => {
    const span = spans.get(message);
    spans.delete(message);
    if (span) endSpan(span, message as TransactionEvent);
    if (isStopped && spans.size === 0) unsubscribe(END_CHANNEL, onEnd);
  };
  subscribe(START_CHANNEL, onStart);
  subscribe(END_CHANNEL, onEnd);

  return () => {
    isStopped = true;
    unsubscribe(START_CHANNEL, onStart);
    // Spans that are open still get their end.
    if (spans.size === 0) unsubscribe(END_CHANNEL, onEnd);
  };
}

function endSpan(span: Span, { name, units, outcome, attempts, error }: TransactionEvent): void {
  span.setAttributes({
    'transaction.name': name,
    'transaction.units': units,
    'transaction.outcome': outcome,
    'transaction.attempts': attempts,
  });
  if (error !== undefined) {
    span.recordException(error instanceof Error ? error : messageOf(error));
    span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
  }
  span.end();
}
