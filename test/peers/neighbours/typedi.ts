import 'reflect-metadata';
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Container, Inject, Service } from 'typedi';
import { currentTransaction, Transactional } from 'typeorm-units';

Container.set('greeting', 'hello');

for (const [title, outer, inner] of [
  ['@Service() above', Service(), Transactional()],
  ['@Service() above keepIdentity', Service(), Transactional({ keepIdentity: true })],
  ['@Service() below keepIdentity', Transactional({ keepIdentity: true }), Service()],
] as [string, ClassDecorator, ClassDecorator][]) {
  test(`typedi injects with ${title}`, async () => {
    @outer
    @inner
    class Greeter {
      @Inject('greeting') property!: string;
      constructor(@Inject('greeting') readonly parameter: string) {}
      async greet() {
        return [this.property, this.parameter, currentTransaction()?.name];
      }
    }
    assert.deepEqual(await Container.get(Greeter).greet(), ['hello', 'hello', 'Greeter.greet']);
  });
}
