export { UnitsModule } from './module';
export type { UnitsFeatureOptions, UnitsModuleAsyncOptions, UnitsModuleOptions } from './options';
export { getUnitToken } from '../../application/nest-tokens';
