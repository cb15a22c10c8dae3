import type { LoggerService, ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';

const silent: LoggerService = { log() {}, warn() {}, error() {} };

export function testingModule(metadata: ModuleMetadata) {
  return Test.createTestingModule(metadata).setLogger(silent);
}

export async function start(metadata: ModuleMetadata) {
  return (await testingModule(metadata).compile()).init();
}
