STAGES = prepare featurize init train cluster tune decode score
include ../recipe.mk
