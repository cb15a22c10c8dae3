import { createContainer } from 'typeorm-units';
import type { Container, ContainerOptions, UnitsConfig } from 'typeorm-units';
import { Caller } from './admin';
import { Books } from './books';
import { Checkout, Mailer } from './checkout';
import { Catalogue } from './parts';

export async function openShop(
  config: UnitsConfig,
  moreBeans: ContainerOptions['beans'] = [],
): Promise<Container> {
  const app: Container = await createContainer(
    { ...config, currentUser: () => app.get(Caller).name },
    { beans: [Catalogue, Checkout, Mailer, Books, Caller, ...moreBeans] },
  );
  return app;
}
