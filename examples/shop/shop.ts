import { createContainer } from 'typeorm-units';
import type { Container, ContainerOptions, UnitsConfig } from 'typeorm-units';
import { Caller } from './admin';
import { Books } from './books';
import { Checkout } from './checkout';
import { t } from './language';
import { Mailer } from './mailer';
import { Catalogue } from './parts';

export async function openShop(
  config: UnitsConfig,
  moreBeans: ContainerOptions['beans'] = [],
): Promise<Container> {
  const app: Container = await createContainer(
    {
      ...config,
      currentUser: () => app.get(Caller).name,
      translate: (violation) => t(violation.message, violation.arguments),
    },
    { beans: [Catalogue, Checkout, Mailer, Books, Caller, ...moreBeans] },
  );
  return app;
}
